// The quantity along a value that the job varies.

import { h } from "../lib/dom.js";
import {
  chanceRange,
  confidenceOf,
  estimateTitle,
  range,
  rounded,
  significant,
  withUnit,
} from "../lib/format.js";
import { rule } from "../lib/plot.js";
import { extent, isFragility } from "./charts.js";
import { dataTable, numeric, panel, panels } from "./parts.js";
import { sweep } from "./sweep.js";

/** With its unit: "load.mean (kN)" for inputs.load.mean. */
export function variedName({ vary: { key }, inputs, quantity }) {
  const [table, name, part = "mean"] = key.split(".");
  const hasUnit = ["mean", "std", "median", "low", "mode", "high"].includes(part);
  const unit = table === "inputs" ? hasUnit && inputs[name]?.unit : quantity.unit;
  return withUnit(key.replace(/^\w+\./, ""), unit);
}

/** A target with no value is out of reach only once the search has no interval left. */
export function unsolved({ interval }) {
  return interval ? "Not found yet" : "Out of reach";
}

export function curvePoints(job, curve) {
  return curve
    .filter((one) => Number.isFinite(one.estimate))
    .map((found) => ({
      x: found.value,
      label: `${job.vary.key} = ${significant(found.value)}`,
      found,
    }));
}

export function curvePanels({ document: { job }, summary, found, asked }) {
  const points = curvePoints(job, found.curve ?? []);
  if (!points.length) return null;
  const [name, title] = [variedName(job), estimateTitle(asked)];
  const estimates = points.map((point) => point.found.estimate);
  const [least, most] = extent(estimates);
  const isChance = asked.kind === "probability";
  const fit = found.diagnostics?.fragility;
  const linear = isChance && (Boolean(fit) || isFragility(estimates));
  const extras = (colours) => ({
    data: fit ? [fitted(summary.fragility_fit, colours)] : [],
    shapes: [
      job.vary.target != null && rule("y", job.vary.target, colours.event),
      found.solution?.value != null && rule("x", found.solution.value, colours.event),
    ].filter(Boolean),
  });
  const drawn = (scale) => sweep([["Estimate", points]], name, title, { ...scale, extras });
  const marks = found.solution ? " The dashed lines mark the target." : "";
  const hint = `Each estimate, with its ${confidenceOf(job)} interval.${marks}`;
  const indices = summary.reliability?.along;
  const columns = {
    [name]: ([one]) => significant(one.value),
    [title]: numeric(([one]) => rounded(one.estimate, one.std_error)),
    [`${confidenceOf(job)} interval`]: numeric(
      ([one]) => (isChance ? chanceRange : range)(one.interval) ?? "none",
    ),
    "Reliability index β": indices && numeric(([, at]) => indices[at]?.toFixed(2) ?? "–"),
  };
  return [
    panels(
      linear &&
        panel(
          fit ? "Fragility curve" : "Curve on linear axes",
          fit ? howItFits(fit) : hint,
          drawn({ linear }),
        ),
      (!linear || most > 10 * least) && panel("Curve", hint, drawn({ logarithmic: isChance })),
    ),
    h(
      "div.card.flush",
      { "data-key": "curve" },
      dataTable(
        "The curve",
        columns,
        found.curve.map((one, at) => [one, at]),
      ),
    ),
  ];
}

function howItFits({ misfit }) {
  const off =
    misfit < 2 ? `${Math.ceil(100 * (misfit - 1))}%` : `a factor of ${significant(misfit, 2)}`;
  const advice = misfit <= 1.25 ? "" : " Use the points, and not the fit, where they differ.";
  return `The lognormal fit is P = Φ(ln(value / median) / dispersion). It is within ${off} of every point.${advice}`;
}

function fitted(points, colours) {
  return {
    name: "Lognormal fit",
    x: points.map((point) => point.value),
    y: points.map((point) => point.probability),
    mode: "lines",
    line: { color: colours.warn, width: 1.5, dash: "dash" },
    hoverinfo: "skip",
  };
}
