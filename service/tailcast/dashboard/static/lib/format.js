// Numbers and times, written as the command line writes them.

/** JSON carries infinities as text, and a missing number as null. */
export function finite(value) {
  return Number.isFinite(value) ? value : null;
}

export function significant(value, digits = 6) {
  if (!Number.isFinite(value)) return String(value ?? "–");
  const [mantissa, exponent] = value
    .toExponential(digits - 1)
    .split("e")
    .map(Number);
  if (exponent >= -4 && exponent < digits) return String(Number(value.toPrecision(digits)));
  return `${mantissa}e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
}

/** An input's value: a number, a text, or the ends of a vector. */
export function brief(value, digits) {
  if (!Array.isArray(value)) return significant(value, digits);
  const shown = (items) => items.map((item) => significant(item, digits)).join(", ");
  if (value.length <= 4) return `[${shown(value)}]`;
  return `[${shown(value.slice(0, 2))}, …, ${shown(value.slice(-1))}] (${count(value.length)} values)`;
}

export function withUnit(name, unit) {
  return unit ? `${name} (${unit})` : name;
}

/** With the digits that its error bar leaves meaningful. */
export function number(value, error) {
  const ratio = Math.abs(value / error);
  if (!ratio || !Number.isFinite(ratio)) return significant(value);
  return significant(value, Math.min(Math.max(Math.ceil(Math.log10(ratio)) + 1, 3), 15));
}

/**
 * Down to the decimal place of its error, as in a table: 70,300 or 0.0412 or 3.4e-06. With no error,
 * it has four digits.
 */
export function rounded(value, error) {
  if (!Number.isFinite(value) || value === 0) return significant(value);
  const power = Math.floor(Math.log10(Math.abs(value)));
  const known = error > 0 && error < Infinity;
  const digits = known
    ? Math.min(Math.max(power - Math.floor(Math.log10(error / 3)) + 1, 2), 15)
    : 4;
  if (known && Math.abs(value) < error * 1e-9) return "0";
  if (power < -3 || power > 6)
    return value
      .toExponential(digits - 1)
      .replace(/e(.)(\d)$/, (_, sign, digit) => `e${sign}0${digit}`);
  return value.toLocaleString("en-US", {
    minimumSignificantDigits: known ? digits : 1,
    maximumSignificantDigits: digits,
  });
}

/** About the standard error that an interval stands for. */
export function errorOf(ends) {
  return ends ? (ends[1] - ends[0]) / 4 : null;
}

export function range(ends, error = errorOf(ends)) {
  return ends?.map((end) => rounded(end, Math.min(error, Math.abs(end)))).join(" to ");
}

/** Of a probability, whose lower end may be too small to mean anything. */
export function chanceRange(ends) {
  const reachesZero = ends?.[0] > 0 && ends[0] < 1e-4 * ends[1];
  return reachesZero ? `up to ${rounded(ends[1], errorOf(ends))}` : range(ends);
}

export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function confidenceOf(job) {
  return `${significant(100 * (job.confidence ?? 0.95))}%`;
}

/** An estimate. One that has an interval, but no standard error, is rounded by that. */
export function figure({ estimate, std_error: error, interval }) {
  return number(estimate, error || errorOf(interval));
}

export function interval({ std_error: error, interval: ends }) {
  return ends?.map((end) => number(end, error || errorOf(ends))).join(" to ");
}

export function count(value) {
  return value.toLocaleString("en-US");
}

export function counted(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function percent(share) {
  if (share > 0 && share < 0.01) return `${significant(100 * share, 2)}%`;
  return `${Math.round(100 * share) || 0}%`;
}

export function duration(seconds) {
  for (const [unit, size] of [
    ["days", 86400],
    ["h", 3600],
    ["min", 60],
  ]) {
    if (seconds >= 2 * size) return `${count(Math.round(seconds / size))} ${unit}`;
  }
  return `${seconds >= 10 ? Math.round(seconds) : significant(seconds, 2)} s`;
}

export function moment(text) {
  return new Date(text).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

export function ago(text) {
  const seconds = (Date.now() - new Date(text)) / 1000;
  if (seconds < 120) return "just now";
  return seconds < 14 * 86400 ? `${duration(seconds)} ago` : moment(text);
}

export function versionList(versions) {
  return (
    versions &&
    Object.entries(versions)
      .map((pair) => pair.join(" "))
      .join(", ")
  );
}

/** The quantity's axis: Probability, or Mean (MPa). */
export function estimateTitle({ kind, unit }) {
  if (kind === "probability") return "Probability";
  const name = { mean: "Mean", summary: "Mean", quantile: "Quantile" }[kind];
  return withUnit(name ?? "Variance", unit && (name ? unit : `${unit} squared`));
}

/** What a job asks, in a few signs: P(margin < 0). */
export function question({ kind, of, op, threshold, level, exceedance, fails_if }) {
  if (fails_if) return `P(${Object.keys(fails_if).join(" or ")})`;
  if (kind === "probability") return `P(${of ?? "output"} ${op} ${significant(threshold, 12)})`;
  const name = {
    mean: "Mean",
    variance: "Variance",
    sensitivity: "Sensitivity",
    summary: "Summary",
  }[kind];
  const quantile = level ? `${level} quantile` : `Upper ${significant(exceedance)} quantile`;
  return `${name ?? quantile}${of ? ` of ${of}` : ""}`;
}
