// A job as the form holds it, with every value as the text that was typed, and the way back.

import { exactly, isTable, parseExactly } from "../lib/exact.js";

export const CONSTANT = "constant";
export const OTHER = "other";
export const DERIVED = "derived";
export const MANUAL = "/manual"; // as a model's name, which no folder can have
const FIELD_KEYS = ["grid", "points", "file", "kernel", "length", "nu", "variance"];
const KEYS_OF_KIND = {
  probability: ["op", "threshold", "until", "steps"],
  quantile: ["level", "exceedance"],
};
const WHEN_ABSENT = { seed: 0, confidence: 0.95, priority: 0, method: {}, stop: {} };
const FREE_TEXT = new Set([
  "of",
  "op",
  "kind",
  "name",
  "pdf",
  "version",
  "unit",
  "description",
  "where",
  "until",
  "score",
]);
let serial = 0;

function asText(value) {
  return typeof value === "string" ? value : value == null ? "" : JSON.stringify(value);
}

function asTexts(table = {}) {
  return Object.fromEntries(Object.entries(table).map(([key, value]) => [key, asText(value)]));
}

function asValue(text) {
  try {
    return parseExactly(text);
  } catch {
    return exactly(text);
  }
}

/** Empty fields are left out. */
export function asValues(texts, keys = Object.keys(texts)) {
  const given = keys.map((key) => [key, texts[key]?.trim()]).filter(([, text]) => text);
  return Object.fromEntries(
    given.map(([key, text]) => [key, FREE_TEXT.has(key) ? text : asValue(text)]),
  );
}

/** `laws` gives the parameters of each distribution that has fields of its own. */
export function inputRow(name, entry, laws) {
  const { dist, bounds = [], size, unit, field, ...parameters } = isTable(entry) ? entry : {};
  const row = { key: (serial += 1), name, law: CONSTANT, spread: "std", given: {} };
  Object.assign(row, { more: asTexts({ size, unit }), field: asTexts(field) });
  if (!isTable(entry)) return { ...row, given: { value: asText(entry) } };
  if ("formula" in entry) return { ...row, law: DERIVED, given: asTexts(parameters) };
  const [lowest, highest] = [bounds].flat().map((end) => asText(end).replace(/^-?inf$/, ""));
  const law = String(dist).toLowerCase();
  const known =
    Object.hasOwn(laws, law) &&
    Object.keys(parameters).every((key) => laws[law].includes(key === "cov" ? "std" : key));
  if (!known) {
    const keywords = Object.entries(parameters).map(([key, value]) => `${key} = ${asText(value)}`);
    return {
      ...row,
      law: OTHER,
      given: { dist: asText(dist), keywords: keywords.join(", "), lowest, highest },
    };
  }
  const { cov, ...rest } = asTexts(parameters);
  const given = { ...rest, ...(cov && { std: cov }), lowest, highest };
  if (given.values && law !== "choice")
    given.values = [parameters.values].flat().map(asText).join(" ");
  return { ...row, law, spread: cov ? "cov" : "std", given };
}

function inputEntry(row, laws) {
  if (row.law === CONSTANT) return asValue(row.given.value?.trim() ?? "");
  if (row.law === DERIVED)
    return { formula: row.given.formula ?? "", ...asValues(row.more, ["unit"]) };
  const field = asValues(row.field, FIELD_KEYS);
  return { ...lawEntry(row, laws), ...asValues(row.more), ...(field.kernel && { field }) };
}

/** A list in JSON, or items between commas, of which those that are no numbers are text. */
function asList(text) {
  return text.trim().startsWith("[")
    ? asValue(text)
    : text.split(",").map((item) => exactly(item.trim()));
}

function lawEntry({ law, spread, given }, laws) {
  const { lowest, highest } = asValues(given, ["lowest", "highest"]);
  const bounds = (lowest ?? highest) !== undefined && {
    bounds: [lowest ?? "-inf", highest ?? "inf"],
  };
  if (law === OTHER) {
    const pairs = (given.keywords ?? "").split(/,\s*(?=\w+\s*=)/).filter((pair) => pair.trim());
    const keywords = pairs
      .map((pair) => /^\s*([^=]*?)\s*(?:=\s*(.*?)\s*)?$/s.exec(pair))
      .map(([, key, text = ""]) => [key, asValue(text)]);
    return { dist: given.dist?.trim() ?? "", ...Object.fromEntries(keywords), ...bounds };
  }
  const { std, ...rest } = asValues(given, laws[law]);
  if (law === "choice")
    return {
      dist: law,
      ...Object.fromEntries(Object.keys(rest).map((key) => [key, asList(given[key])])),
    };
  // A comma between digits may be a decimal one, so it is left for the server to refuse.
  if ("values" in rest)
    rest.values = given.values
      .split(/,?[\s;]+/)
      .filter(Boolean)
      .map(exactly);
  return { dist: law, ...rest, ...(std !== undefined && { [spread]: std }), ...bounds };
}

/** Whether an input has a row in a correlation matrix. */
function isPaired(entry) {
  if (!isTable(entry) || entry.field || "formula" in entry || entry.dist === "seed") return false;
  const { dist, unit, pdf, file, column, sheet, fit, ...parameters } = entry;
  const isText = (value) =>
    typeof value === "string" && /[\p{L}_]/u.test(value.replace(/^[-+]?(inf|[\d.]+e)/, ""));
  return !Object.values(parameters).flat().some(isText);
}

export function columnsOf(name, size) {
  const length = Math.min(Number(asText(size)) || 0, 3000);
  return length ? Array.from({ length }, (_, at) => `${name}[${at}]`) : [name];
}

export function toDraft(job, laws) {
  const { formula, manual, name: model = manual ? MANUAL : "", outputs, ...rules } = job.model;
  const { key, values, bounds, target } = job.vary ?? {};
  const listed = (items) => items?.map(asText).join(", ");
  const { kind = "pearson", pairs = [], matrix = [], rows, ...more } = job.dependence ?? {};
  const random = Object.entries(job.inputs ?? {})
    .filter(([name, entry]) => isPaired(entry) && !rows?.flat().includes(name))
    .flatMap(([name, { size }]) => columnsOf(name, size));
  const fromMatrix = matrix.flatMap((row, i) =>
    row.slice(0, i).map((value, j) => [random[j], random[i], value]),
  );
  return {
    top: asTexts({
      name: job.name,
      description: job.description,
      seed: job.seed,
      confidence: job.confidence,
      priority: job.priority,
    }),
    model: { model, formula: asText(formula) },
    rules: asTexts({
      ...rules,
      outputs: outputs && listed(isTable(outputs) ? Object.keys(outputs) : outputs),
    }),
    vary: {
      mode: key ? (values ? "values" : "target") : "",
      ...asTexts({ key, values: listed(values), bounds: listed(bounds), target }),
    },
    inputs: Object.entries(job.inputs ?? {}).map(([name, entry]) => inputRow(name, entry, laws)),
    dependence: { family: "gaussian", ...asTexts({ kind, rows, ...more }) },
    pairs: [...pairs, ...fromMatrix.filter(([, , value]) => Number(asText(value)))].map(
      ([a, b, value]) => ({ a, b, value: asText(value) }),
    ),
    quantity: {
      kind: "probability",
      op: "<",
      ...asTexts(job.quantity),
      fails_if: criteriaText(job.quantity?.fails_if),
    },
    method: { name: "auto", ...asTexts(job.method) },
    stop: asTexts(job.stop),
  };
}

/** `options` are the keys that the chosen method takes. */
export function toJob(draft, laws, options) {
  const { model, formula } = draft.model;
  const { outputs = "", ...rules } = draft.rules;
  const byHand = { manual: true, outputs: outputs.split(/[,\s]+/).filter(Boolean) };
  const source = model === MANUAL ? byHand : model ? { name: model } : { formula };
  const pairs = draft.pairs.map(({ a, b, value }) => [a, b, asValue(value.trim())]);
  const { family } = draft.dependence;
  const joined = ["kind", family !== "gaussian" && "family", family === "t" && "df"].filter(
    Boolean,
  );
  const dependence = {
    ...asValues(draft.dependence, ["rows", "where"]),
    ...(pairs.length > 0 && { ...asValues(draft.dependence, joined), pairs }),
  };
  return {
    ...asValues(draft.top),
    model: { ...source, ...asValues(rules) },
    inputs: Object.fromEntries(draft.inputs.map((row) => [row.name.trim(), inputEntry(row, laws)])),
    ...(Object.keys(dependence).length > 0 && { dependence }),
    quantity: quantityOf(draft.quantity),
    ...(draft.vary.mode && { vary: varyOf(draft.vary) }),
    method: asValues(draft.method, ["name", ...options]),
    stop: asValues(draft.stop),
  };
}

/** Criteria state the whole event. */
function quantityOf(texts) {
  const { kind, fails_if: criteria } = texts;
  if (kind === "probability" && criteria.trim()) return { kind, fails_if: criteriaOf(criteria) };
  return asValues(texts, ["kind", "of", "unit", ...(KEYS_OF_KIND[kind] ?? [])]);
}

function criteriaText(criteria = {}) {
  return Object.entries(criteria)
    .map(([name, condition]) => `${name}: ${condition.replace(/\s+/g, " ")}`)
    .join("\n");
}

/** A line with no name is named by its condition. A name that is used again gets a number. */
function criteriaOf(text) {
  const criteria = new Map();
  for (const line of text.split("\n").filter((one) => one.trim())) {
    const [, given, condition] = /^\s*(?:([^[\]]*?)\s*:)?\s*(.*?)\s*$/s.exec(line);
    const name = given || condition;
    criteria.set(criteria.has(name) ? `${name} (${criteria.size + 1})` : name, condition);
  }
  return Object.fromEntries(criteria);
}

function varyOf({ mode, key, values = "", bounds = "", target }) {
  const numbers = (text) =>
    text
      .split(/[,;\s]+/)
      .filter(Boolean)
      .map(exactly);
  return mode === "values"
    ? { key, values: numbers(values) }
    : { key, bounds: numbers(bounds), ...asValues({ target }) };
}

/** The numbers of a job's inputs and its threshold, as [dotted key, value]. */
export function numbersOf({ inputs, quantity: { threshold } }) {
  const within = (table, above) =>
    Object.entries(table).flatMap(([key, value]) => {
      if (isTable(value)) return key === "field" ? [] : within(value, `${above}.${key}`);
      const number = Number(value?.rawJSON ?? (typeof value === "number" ? value : NaN));
      return Number.isFinite(number) && key !== "size" ? [[`${above}.${key}`, number]] : [];
    });
  return [...within(inputs, "inputs"), ...within({ threshold }, "quantity")];
}

/** Only what differs from the registered model's own job, which may name files that a request cannot. */
export function overDefaults(job, defaults) {
  const same = (a, b) => JSON.stringify(a, sorted) === JSON.stringify(b, sorted);
  const differing = (table, base) =>
    Object.fromEntries(Object.entries(table).filter(([key, value]) => !same(value, base[key])));
  const emptied = Object.keys(defaults).map((key) => [key, WHEN_ABSENT[key] ?? null]);
  const inputs = differing(job.inputs, defaults.inputs ?? {});
  return differing({ ...Object.fromEntries(emptied), ...job, inputs }, defaults);
}

function sorted(_, value) {
  return isTable(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;
}
