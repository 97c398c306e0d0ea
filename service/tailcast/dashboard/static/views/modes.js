// The ways in which the design fails: by its criteria, and by the inputs that drive each.

import { h } from "../lib/dom.js";
import {
  brief,
  chanceRange,
  confidenceOf,
  errorOf,
  percent,
  rounded,
  significant,
  withUnit,
} from "../lib/format.js";
import { chapter, dataTable, numeric, panels, scrolling, shareBar, table } from "./parts.js";
import { valueIn } from "./setup.js";
import { failingShape } from "./shapes.js";

const OPEN = 4; // modes; the rest are folded
const DRIVERS = 6;
const DRAWN_FROM = 0.1; // of a mode, from which a vector's shape is drawn

/** Of a value that the job varies, the one that the figures are about. */
function whichValue({ vary }, { solution }) {
  if (!vary) return null;
  if (vary.values)
    return ` These are for ${vary.key} = ${vary.values[0]} only, and may differ along the curve.`;
  return solution?.value == null
    ? ` These are for the value of ${vary.key} that came nearest to the target.`
    : ` These are for ${vary.key} at about ${significant(solution.value, 3)}.`;
}

export function criteria({ document: { job }, found, asked }) {
  if (!asked.fails_if) return null;
  const rows = Object.keys(asked.fails_if)
    .map((name) => ({ name, ...found.criteria?.[name] }))
    .sort((a, b) => (b.estimate ?? 0) - (a.estimate ?? 0));
  const columns = {
    Criterion: ({ name }) => h("b", name),
    "Fails if": ({ name }) => h("code", asked.fails_if[name]),
    ...(found.criteria && {
      "Share of the failures": ({ estimate }) =>
        estimate == null || !found.estimate ? "not known" : shareBar(estimate / found.estimate),
      Probability: numeric(({ estimate, interval }) =>
        estimate === 0
          ? "none seen"
          : rounded(estimate, Math.min(errorOf(interval) ?? estimate, estimate)),
      ),
      [`${confidenceOf(job)} interval`]: numeric(({ interval }) => chanceRange(interval) ?? "none"),
    }),
  };
  return chapter(
    "Criteria",
    [
      "The design fails if any one of these holds. Where they overlap, their shares add up to more than 100%.",
      whichValue(job, found),
    ],
    h("div.card.flush", dataTable("Criteria", columns, rows)),
  );
}

export function failureModes(view) {
  const { modes = [] } = view.found.diagnostics ?? {};
  const listed = modes.map((mode, at) => failureMode(mode, at, view));
  const what = view.asked.op ? "way to fail" : "way to reach the quantile";
  const hint = ["form", "sorm"].includes(view.found.method)
    ? `The design point is the likeliest point of each ${what}.`
    : `Each ${what} is shown by a point near its centre, just beyond its likeliest point.`;
  return chapter(
    "Design points",
    [
      `${hint} An input's share is its importance there, as α² is in FORM.`,
      whichValue(view.document.job, view.found),
    ],
    panels(listed.slice(0, OPEN)),
    listed.length > OPEN &&
      h("details.more", h("summary", `${listed.length - OPEN} more`), panels(listed.slice(OPEN))),
  );
}

function failureMode({ point, distance, drivers, examples = [], shapes = {} }, at, view) {
  const {
    document: { job },
    summary,
    ranges = {},
  } = view;
  const unitOf = (name) => job.inputs?.[name]?.unit;
  const shown = Object.entries(drivers).filter(
    ([, share], rank) => rank === 0 || (rank < DRIVERS && Math.abs(share) >= 0.01),
  );
  const median = (name) => !shapes[name] && ranges[name]?.percentiles?.[1];
  const columns = {
    Input: ([name]) => [h("code", name), unitOf(name) && h("span.muted", ` ${unitOf(name)}`)],
    "Low or high": ([, share]) =>
      h(
        "div.drive",
        h(share > 0 ? "span.high" : "span.low", { css: { width: `${50 * Math.abs(share)}%` } }),
      ),
    Share: numeric(
      ([name, share]) =>
        `${percent(Math.abs(share))} ${shapes[name]?.trend ?? (share > 0 ? "high" : "low")}`,
    ),
    Median:
      shown.some(([name]) => Number.isFinite(median(name))) &&
      numeric(([name]) => (shapes[name] ? "" : valueIn(ranges[name], median(name)))),
    "At this point": numeric(([name]) =>
      shapes[name] ? "many values" : h("b", valueIn(ranges[name], point[name])),
    ),
  };
  const inputs = Object.fromEntries(
    Object.keys(point).map((name) => [
      withUnit(name, unitOf(name)),
      numeric((row) => brief(row[name])),
    ]),
  );
  return h(
    "article.mode.card",
    h("h3", h("span.ordinal", at + 1), summary.modes[at]),
    h("p.hint", `It lies ${rounded(distance, 0.1)} standard deviations from the inputs' medians.`),
    scrolling("The inputs that drive it", table("data.drivers", columns, shown)),
    at < OPEN &&
      shown
        .filter(([name, share]) => shapes[name] && Math.abs(share) >= DRAWN_FROM)
        .map(([name]) => failingShape(name, unitOf(name), shapes[name])),
    h(
      "details",
      h(
        "summary",
        examples.length ? "All inputs, here and at other such points" : "All inputs at this point",
      ),
      dataTable("This point, then others", inputs, [point, ...examples.slice(0, 5)]),
    ),
  );
}
