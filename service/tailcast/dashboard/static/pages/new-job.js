import { Away, get, getText, post } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { parseExactly } from "../lib/exact.js";
import { CaseTable } from "../form/cases.js";
import { MANUAL, numbersOf, overDefaults, toDraft, toJob } from "../form/draft.js";
import { EXAMPLE, MANUAL_EXAMPLE } from "../form/example.js";
import { Fields, problem, stopFields } from "../form/fields.js";
import { correlations, inputsTable } from "../form/inputs.js";
import { methodFields, optionsOf } from "../form/method.js";
import { questionFields, varyFields } from "../form/question.js";
import { card, heading } from "../views/parts.js";

const PAUSE = 300; // ms after the last key, before the server looks at the draft
const POLICIES = {
  "": "As registered",
  bound: "Widens the interval",
  event: "Counts as a failure",
  safe: "Counts as safe",
  stop: "Stops the job",
};

/** A campaign is a job and a table, so its form is the job's. */
export function newCampaignPage(page) {
  newJobPage(page, null, new CaseTable());
}

export function newJobPage(page, _, table = null) {
  page.poll(async () => {
    const { from, model } = page.parameters;
    const [schema, models, copied] = await Promise.all([
      get("job.schema.json"),
      getText("v1/models").then(parseExactly),
      from && getText(`v1/jobs/${encodeURIComponent(from)}`).then(parseExactly),
    ]);
    const editor = new Editor(page, schema, models.items, table);
    editor.load(copied?.job ?? editor.startOf(model));
  });
}

class Editor {
  problems = [];
  shapes = {};
  sending = false;

  constructor(page, schema, models, table) {
    const laws = schema.$defs.Distribution["x-parameters"];
    Object.assign(this, { page, schema, models, table, laws });
    page.poll(() => this.check());
  }

  startOf(name) {
    if (name === MANUAL) return MANUAL_EXAMPLE;
    const model = this.models.find((one) => one.name === name);
    return model ? { ...model.defaults, model: { name } } : EXAMPLE;
  }

  load(job) {
    this.draft = toDraft(job, this.laws);
    [this.problems, this.shapes] = [[], {}];
    this.changed();
  }

  get defaults() {
    return this.models.find((one) => one.name === this.draft.model.model)?.defaults ?? {};
  }

  get isProcess() {
    const { quantity } = this.draft;
    const kind = this.models.find((one) => one.name === this.draft.model.model)?.kind;
    return kind === "process" || "until" in quantity || "steps" in quantity;
  }

  get job() {
    const options = optionsOf(this.schema, this.draft.method.name, this.isProcess);
    return toJob(this.draft, this.laws, Object.keys(options));
  }

  get request() {
    const { job } = this;
    return job.model.name ? overDefaults(job, this.defaults) : job;
  }

  changed() {
    this.key = crypto.getRandomValues(new Uint32Array(4)).join("-"); // a retry makes no second job
    this.show();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.page.refresh(), PAUSE);
  }

  async check() {
    const key = this.key;
    if (key === this.checked) return Infinity;
    const { problems, laws } = await post("v1/preview", this.request).catch((error) => {
      if (error instanceof Away) throw error;
      return { problems: [{ key: error.key, detail: error.message }], laws: {} };
    });
    const read = await this.table?.check(this.request);
    if (key === this.key) {
      if (this.table) this.table.read = problems.length ? read && { ...read, problem: null } : read;
      const names = this.draft.inputs.map((row) => row.name.trim());
      const twice = names.filter((name, at) => names.indexOf(name) < at);
      this.problems = [
        ...twice.map((name) => ({
          key: `inputs.${name}`,
          detail: "two inputs have this name; rename one",
        })),
        ...problems,
      ];
      [this.shapes, this.checked] = [laws, key];
      this.show();
    }
    return Infinity;
  }

  async submit(event) {
    event.preventDefault();
    if (this.sending) return;
    this.sending = true;
    try {
      await this.check();
      if (this.table && !this.table.read)
        throw Object.assign(new Error("Paste a table, or choose a file."), { key: "cases" });
      if (!this.problems.length && !this.table?.read.problem) {
        const { request: job, table } = this;
        const [kind, body] = table
          ? ["campaigns", { name: this.job.name, job, cases: table.read.cases }]
          : ["jobs", job];
        location.hash = `#/${kind}/${(await post(`v1/${kind}`, body, { "Idempotency-Key": this.key })).id}`;
        return;
      }
    } catch (error) {
      [this.problems, this.checked] = [[{ key: error.key, detail: error.message }], null];
    }
    this.sending = false;
    this.show();
    const first = this.page.root.querySelector("[aria-invalid], .problem, .callout.error");
    first?.closest("details")?.setAttribute("open", "");
    first?.focus();
    first?.scrollIntoView({ block: "center" });
  }

  show() {
    const { draft, schema } = this;
    const form = new Fields(this.problems, () => this.changed());
    const inputs = inputsTable(
      form,
      draft,
      this.laws,
      this.shapes,
      Object.keys(this.defaults.inputs ?? {}),
    );
    const top = (label, name, more) => form.field(label, draft.top, name, { key: name, ...more });
    const numbers = numbersOf(this.job);
    const kind = this.table ? "campaign" : "job";
    const sections = [
      this.table?.card(form, numbers),
      card(
        "Model",
        null,
        h(
          "div.fields.halves",
          this.modelChoice(form),
          top(this.table ? "Campaign name" : "Job name", "name", { placeholder: "Optional" }),
        ),
        this.modelFields(form),
        top("Description", "description", { placeholder: "Optional" }),
      ),
      card("Inputs", null, inputs, correlations(form, draft, schema.$defs.Dependence.properties)),
      card(
        "Question",
        null,
        questionFields(form, draft, schema, this.isProcess),
        !this.isProcess &&
          varyFields(
            form,
            draft,
            numbers.map(([key]) => key),
          ),
      ),
      card(
        "When to stop",
        "The first rule that is met ends the job, and you can extend it later. Errors are standard errors.",
        stopFields(form, draft.stop),
      ),
      card(
        "How to run it",
        null,
        methodFields(form, draft, schema, this.isProcess, [
          top("Seed", "seed", { placeholder: "0" }),
          top("Confidence", "confidence", { placeholder: "0.95" }),
          top("Priority", "priority", { placeholder: "0", hint: "Higher gets free slots first" }),
        ]),
      ),
    ];
    const rest = form.unclaimed.map(({ key, detail }) =>
      problem(key ? `${key}: ${detail}` : detail),
    );
    const shown = this.problems.length - rest.length;
    const status = h(
      "div.status",
      { role: "status" },
      rest,
      shown > 0 &&
        problem(shown > 1 ? `${shown} things to mend above.` : "One thing to mend above."),
    );
    this.page.show(
      `New ${kind}`,
      heading(`New ${kind}`),
      h(
        "form.new-job",
        { onsubmit: (event) => this.submit(event) },
        sections,
        h("div.submit", h("button.primary", `Run the ${kind}`), status),
      ),
    );
  }

  modelChoice(form) {
    const { model } = this.draft.model;
    const names = [...new Set([...this.models.map((one) => one.name), model])].filter(
      (name) => name && name !== MANUAL,
    );
    const after = (name) => {
      this.page.remember({ model: name, from: null });
      this.load(this.startOf(name));
    };
    const hint = this.models.length
      ? null
      : "To run your own simulator here, start the server with --models DIR";
    return form.field("Simulator", this.draft.model, "model", {
      key: "model.name",
      options: [["", "A formula"], ...names, [MANUAL, "One that I run by hand"]],
      after,
      hint,
    });
  }

  modelFields(form) {
    const { model, rules } = this.draft;
    const rule = (label, name, more) =>
      form.field(label, rules, name, { key: `model.${name}`, ...more });
    const policies = ["", ...this.schema.$defs.Model.properties.on_failure.enum].map((one) => [
      one,
      POLICIES[one] ?? one,
    ]);
    const hint = "One expression, or lines of name = expression. The last line is the output.";
    const rows = Math.min(Math.max(model.formula.split("\n").length, 3), 16);
    return [
      model.model === MANUAL
        ? h(
            "div.fields.halves",
            rule("Outputs", "outputs", {
              hint: "The names of the values that you will fill in, between commas.",
            }),
            rule("Name and version of the simulator", "version", {
              placeholder: "Bracket rig, revision B",
              hint: "Jobs share their runs when this, and their inputs' and outputs' names, are the same.",
            }),
          )
        : model.model
          ? h(
              "div.rules.fields",
              rule("Seconds a call", "timeout", { placeholder: "As registered" }),
              rule("Retries", "retries", { placeholder: "As registered" }),
              rule("A call with no value", "on_failure", { options: policies }),
            )
          : form.field("Formula", model, "formula", { key: "model.formula", rows, hint }),
      form.leftOver("model"),
    ];
  }
}
