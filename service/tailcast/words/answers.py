"""Answers in plain words, the same in the terminal, a notebook, the dashboard and a report.

A `found` is a result or a running job's progress, in its JSON form: they share their keys.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tailcast.words.curves import (
    as_answered,
    at_which_value,
    curve_sentences,
    solution_sentences,
    varied_name,
)
from tailcast.words.modes import mode_sentences
from tailcast.words.numbers import bounds_nothing, duration, number, reaches_zero
from tailcast.words.summaries import index_sentences, output_sentences, surrogate_sentences
from tailcast_workers.outcome import UNNAMED_OUTPUT

Document = Mapping[str, Any]

NOT_CONVERGED = "Not converged."
MODES_TOLD = 5
_METHODS = {
    "mc": "Monte Carlo",
    "lhs": "Latin hypercube sampling",
    "rqmc": "Randomised quasi-Monte Carlo",
    "importance": "Importance sampling",
    "stratified": "Stratified sampling",
    "control_variate": "Sampling with control variates",
    "conditional": "Conditional Monte Carlo",
    "multilevel": "Multilevel Monte Carlo",
    "quadrature": "Gauss quadrature",
    "taylor": "A Taylor expansion",
    "subset": "Subset simulation",
    "ams": "Adaptive multilevel splitting",
    "moving_particles": "The moving particles method",
    "nested": "Nested sampling",
    "form": "FORM",
    "sorm": "SORM",
    "cross_entropy": "Cross-entropy importance sampling",
    "line": "Line sampling",
    "directional": "Directional sampling",
    "surrogate": "Fitting a surrogate",
    "metamodel": "Sampling guided by a surrogate",
}
_ENDINGS = {
    "rel_error": "It met its target for the relative error.",
    "abs_error": "It met its target for the absolute error.",
    "max_calls": "It used the calls that it was allowed.",
    "max_seconds": "It used the time that it was allowed.",
    "complete": "More calls would not help.",
    "cancelled": "It was cancelled.",
}


@dataclass(frozen=True)
class Wording:
    subject: str  # what the quantity is of
    answer: str
    precision: str | None
    work: str
    indices: list[str]
    modes: list[str]
    notes: list[str]

    def lines(self) -> list[str]:
        found = *self.indices, *self.modes[:MODES_TOLD]
        said = self.answer, self.precision, *found, self.work, *self.notes
        return [line for line in said if line]


def in_words(job: Document, found: Document, output: str | None = None) -> Wording:
    """`output` names the model's last output, where the job itself does not."""
    name = subject(job, output)
    if job["quantity"]["kind"] == "summary" and not job["quantity"].get("of"):
        name = subject(job, next(iter(found.get("summary") or ["the first output"])))
    answer, precision = _answer(job, found, name)
    is_chance = job["quantity"]["kind"] == "probability"
    if found.get("converged") is False:
        answer = f"{NOT_CONVERGED} {answer}"
    diagnostics, where = found.get("diagnostics") or {}, at_which_value(job, found)
    aside = f" {where}" * bool(where)
    notes = [diagnostics[key] for key in ("chosen", "scouting") if diagnostics.get(key)]
    notes += surrogate_sentences(diagnostics)
    if (beta := diagnostics.get("reliability_index")) is not None:
        notes.insert(0, f"The reliability index{aside} is {float(beta):.4g}.")
    if reused := diagnostics.get("reused_calls"):
        notes.insert(0, f"It also learned from {reused:,} calls that were already stored.")
    if description := job.get("description"):
        notes.append(f"About this job: {' '.join(description.split())}")
    modes = mode_sentences(diagnostics.get("modes") or [], is_chance, where)
    work = _work(found, "steps" if is_of_process(job) else "calls")
    details = [
        *index_sentences(found.get("sensitivity") or {}),
        *output_sentences(found.get("summary") or {}, _unit(job["quantity"])),
        *_criteria(found, aside),
        *curve_sentences(job, found, "" if is_chance else _unit(job["quantity"])),
    ]
    return Wording(name, answer, precision, work, details, modes, notes)


def is_of_process(job: Document) -> bool:
    return bool(job["quantity"].get("until") or job["quantity"].get("steps"))


def subject(job: Document, output: str | None = None) -> str:
    name = str(job["quantity"].get("of") or output or UNNAMED_OUTPUT).strip()
    if name == UNNAMED_OUTPUT:
        name = job["model"].get("formula", name).strip()
    return "the output" if name == UNNAMED_OUTPUT or "\n" in name or len(name) > 40 else name


def progress_line(progress: Document) -> str:
    parts = [f"{progress['calls']:,} calls"]
    if progress["failed_calls"]:
        parts.append(f"{progress['failed_calls']:,} with no value")
    if progress["estimate"] is not None:
        parts.append(f"estimate {number(progress['estimate'], progress['std_error'])}")
    if progress["interval"]:
        low, high = (number(end, progress["std_error"]) for end in progress["interval"])
        parts.append(f"interval {low} to {high}")
    left = progress["seconds_left"]
    parts.append("time left not known yet" if left is None else f"about {duration(left)} left")
    return str(progress["note"] or ", ".join(parts))


def _question(asked: Document, name: str) -> str:
    if asked.get("fails_if"):
        return "The probability of failure"
    if asked["kind"] == "probability":
        event = f"{name} {asked['op']} {asked['threshold']:.12g}{_unit(asked)}"
        return f"The probability that {event}{_horizon(asked)}"
    if asked.get("level"):
        return f"The {asked['level']:.12g} quantile of {name}"
    if asked.get("exceedance"):
        return f"The value that {name} exceeds with probability {asked['exceedance']:g}"
    return f"The {'mean' if asked['kind'] in ('mean', 'summary') else 'variance'} of {name}"


def _horizon(asked: Document) -> str:
    """Of a process's trajectories."""
    within = asked.get("steps") and f" within {asked['steps']:,} steps"
    before = asked.get("until") and f" before {' '.join(asked['until'].split())}"
    return " and".join(filter(None, [within, before]))


def _unit(asked: Document) -> str:
    if not (unit := asked.get("unit")):
        return ""
    if asked["kind"] in ("variance", "sensitivity"):
        return f" {unit}²" if unit.isalpha() else f" ({unit})²"
    return f" {unit}"


def _answer(job: Document, found: Document, name: str) -> tuple[str, str | None]:
    question, chance = _question(as_answered(job), name), job["quantity"]["kind"] == "probability"
    if (vary := job.get("vary")) and not vary.get("values"):
        if vary["key"].startswith("quantity."):
            question = f"The {job['quantity']['kind']}"
        return solution_sentences(job, found, question)
    if vary and not vary["key"].startswith("quantity."):
        question = f"With {varied_name(job)} at {vary['values'][0]:g}, t{question[1:]}"
    if found["estimate"] is None:
        return f"{question} is not known yet.", None
    value, unit = float(found["estimate"]), "" if chance else _unit(job["quantity"])
    if not found["interval"]:
        return f"{question} is about {number(value, None)}{unit}, with no error bar.", None
    width = float(found["interval"][1]) - float(found["interval"][0])
    error = width / 4 if found["std_error"] is None else float(found["std_error"])
    low, high = (number(end, error) for end in found["interval"])
    low = "up" if chance and reaches_zero(found["interval"]) else low
    confidence = f"{100 * job.get('confidence', 0.95):.6g}%"
    if found["std_error"] is None:
        precision = f"Its {confidence} interval is {low} to {high}{unit}."
        return f"{question} is roughly {number(value, error)}{unit}.", precision
    if chance and value == 0 and not bounds_nothing(high):
        return f"{question} is below {high}, with {confidence} confidence.", None
    if chance and (error > value or not value):  # any one figure would be a guess
        return f"{question} is not known yet.", f"Its {confidence} interval is {low} to {high}."
    has_odds = chance and 1e-15 < value < 0.1 and found.get("converged", True)
    odds = f", about 1 in {_rounded(1 / value):,.0f}" if has_odds else ""
    share = f" ({_rounded(100 * error / abs(value)):g}%)" if error < abs(value) else ""
    return (
        f"{question} is {number(value, error)}{unit}{odds}.",
        f"Its {confidence} interval is {low} to {high}{unit}; "
        f"the standard error is {error:.2g}{share}.",
    )


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _work(found: Document, calls: str) -> str:
    ending = _ENDINGS.get(found.get("stopped_by", ""))
    method = _METHODS.get(found.get("method") or "", "The job")
    work = f"{method} {'used' if ending else 'has used'} {found['calls']:,} {calls}"
    if found["new_calls"] < found["calls"]:
        work += f" ({found['new_calls']:,} of them new)"
    return f"{work} in {duration(found['seconds'])}. {ending or ''}".strip()


def _criteria(found: Document, where: str) -> list[str]:
    def sentence(name: str, own: Document) -> str:
        low, high = own["interval"] or (None, None)
        if not own["estimate"]:
            said = (
                f"is below {high:.2g}"
                if high and not bounds_nothing(f"{high:.2g}")
                else "is not known"
            )
        else:
            said = f"is {own['estimate']:.3g}"
            if high:
                start = "up" if reaches_zero(own["interval"]) else f"{low:.2g}"
                said += f" ({start} to {high:.2g})"
        return f"The probability of the criterion {name}{where} {said}."

    criteria = (found.get("criteria") or {}).items()
    return [sentence(*one) for one in sorted(criteria, key=lambda one: -(one[1]["estimate"] or 0))]
