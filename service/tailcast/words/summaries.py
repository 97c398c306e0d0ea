"""The sentences of a summary, and of sensitivity indices."""

from collections.abc import Mapping
from typing import Any

from tailcast.words.numbers import number
from tailcast_workers.outcome import UNNAMED_OUTPUT

Document = Mapping[str, Any]

OUTPUTS_TOLD = 12
INPUTS_NAMED = 3
WORTH_NAMING = 0.05  # of the variance
SHARP = 0.1  # the width of an interval, up to which a share is given as one figure


def index_sentences(indices: Mapping[str, Document]) -> list[str]:
    """They follow the sentence that gives the variance."""
    return [
        f"{name} accounts for {_share(index, 'shapley')} of it, with a fair part of what it "
        "shares with other inputs (its Shapley effect)."
        if "shapley" in index
        else f"{name} explains {_share(index, 'first')} of it alone, and "
        f"{_share(index, 'total')} in all."
        for name, index in _ranked(indices)
    ]


def output_sentences(summary: Mapping[str, Document], unit: str) -> list[str]:
    told = list(summary.items())[:OUTPUTS_TOLD]
    unit = unit if len(summary) == 1 else ""
    sentences = [
        " ".join(_described("The output" if name == UNNAMED_OUTPUT else name, entry, unit))
        for name, entry in told
    ]
    if more := len(summary) - len(told):
        sentences.append(f"The result's summary has {more:,} more.")
    return sentences


def surrogate_sentences(diagnostics: Document) -> list[str]:
    if (missed := diagnostics.get("unexplained_share")) is None or not missed:
        return []
    share = "over 99.9%" if missed < 0.001 else f"{1 - missed:.1%}"
    return [
        f"On calls that were left out of its fit, the surrogate explains {share} of the variance. "
        "The intervals allow for the rest."
    ]


def _described(name: str, entry: Document, unit: str) -> list[str]:
    if entry["mean"] is None or not entry["mean_interval"]:
        return [f"{name} has too few values to describe."]
    if not entry["std"]:
        return [f"{name} was {number(entry['mean'], None)}{unit} in every call."]
    mean, std = (_within(entry[key], entry[f"{key}_interval"], unit) for key in ("mean", "std"))
    low, median, high = (_figure(**entry["percentiles"][level]) for level in ("5", "50", "95"))
    return [
        f"{name} has a mean of {mean} and a standard deviation of {std}.",
        f"Its median is {median}, and 90% of its values lie between {low} and {high}{unit}.",
        *_drivers(entry["sensitivity"] or {}),
    ]


def _drivers(indices: Mapping[str, Document]) -> list[str]:
    """It names only the inputs whose intervals show that they matter."""
    named, least, is_rough, key = list[str](), 0.0, False, ""
    for name, index in _ranked(indices):
        share, (low, high) = index[key := _overall(index)], index[f"{key}_interval"]
        is_sharp = high - low <= SHARP
        is_rough |= not is_sharp and low < WORTH_NAMING
        if (share if is_sharp and low > 0 else low) >= WORTH_NAMING and len(named) < INPUTS_NAMED:
            told = f"{share:.0%}" if is_sharp else f"{low:.0%} to {min(high, 1):.0%}"
            named.append(f"{name} ({told})")
            least += low
    if not named:
        return ["The calls are too few to tell which inputs cause its variance."] * is_rough
    listed = " and ".join(filter(None, [", ".join(named[:-1]), named[-1]]))
    overlap = " Shares overlap where inputs act together." * (key == "total" and len(named) > 1)
    rest = " The calls are too few to tell what other inputs add." * is_rough
    return [
        f"Its scatter comes {'mainly' if least > 0.5 else 'partly'} from {listed}.{overlap}{rest}"
    ]


def _overall(index: Document) -> str:
    return "shapley" if "shapley" in index else "total"


def _ranked(indices: Mapping[str, Document]) -> list[tuple[str, Document]]:
    return sorted(indices.items(), key=lambda item: -item[1][_overall(item[1])])


def _share(index: Document, key: str) -> str:
    low, high = index[f"{key}_interval"]
    return f"{index[key]:z.1%} ({low:.1%} to {high:.1%})"


def _figure(estimate: float, interval: Any) -> str:
    return number(estimate, (float(interval[1]) - float(interval[0])) / 4)


def _within(estimate: float, interval: Any, unit: str) -> str:
    value, low, high = (_figure(one, interval) for one in (estimate, *interval))
    return f"{value}{unit} ({low} to {high})"
