"""Tells a column of remarks, which is carried into the results, from a key that was mistyped."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from tailcast.job.changes import key_parts
from tailcast.job.schema.job import Job
from tailcast.job.schema.model import CALL_RULES
from tailcast.job.schema.sections import Quantity, Stop

_USUAL_KEYS = [
    *Job.model_fields,
    *(f"quantity.{key}" for key in Quantity.model_fields),
    *(f"stop.{key}" for key in Stop.model_fields),
    *(f"model.{key}" for key in CALL_RULES),
    "method.name",
]
_TEXT_SETTINGS = ("op", "of", "dist", "formula", "on failure")
_COUNTERS = {"no", "nr", "id", "row", "case", "run", "ref", "number", "index", "item", "step"}


def is_key(heading: str) -> bool:
    first, *rest = key_parts(heading)
    plain = all(part and not re.search(r"[,;\t|]", part) for part in rest)
    return first.lower() in Job.model_fields and plain


def counts_rows(heading: str) -> bool:
    """Whether numbers under it are plainly labels."""
    return heading.startswith("#") or bool(_COUNTERS & set(_plain(heading).split()[-1:]))


def mistyped(heading: str, holds_values: bool, base: Mapping[str, Any]) -> str | None:
    """Advice, if a heading that is no key seems meant as one. Values, unlike prose, suggest so."""
    if heading.startswith("#"):
        return None
    keys = [*dict.fromkeys([*_keys(base), *_USUAL_KEYS])]
    inputs = {_plain(key[7:]): key for key in keys if re.fullmatch(r"inputs\.[^.]+", key)}
    dotted = {_plain(key): key for key in keys if "." in key}
    leaves = {_plain(key.rpartition(".")[2]): key for key in reversed(keys)}
    plain, (first, dot, rest) = _plain(heading), heading.partition(".")

    def near(word: str, known: Mapping[str, str], cutoff: float) -> str | None:
        return next((known[k] for k in difflib.get_close_matches(word, known, 1, cutoff)), None)

    if is_dotted := bool(dot and re.fullmatch(r"\w{2,}(\.\S+)+|\w\.(mean|std|cov)", heading)):
        tables = {key: key for key in Job.model_fields} | inputs
        if table := near(first.lower(), tables, 0.7):
            return f"did you mean '{table}.{rest}'?"
    without_table = {name.removeprefix("inputs "): key for name, key in dotted.items()}
    meant = (
        near(plain, dotted, 0.85) or without_table.get(plain) or near(plain, {"name": "name"}, 0.75)
    )
    if plain in _TEXT_SETTINGS:
        meant = meant or leaves.get(plain)
    if holds_values and not counts_rows(heading):
        meant = meant or near(plain, leaves | without_table, 0.7)
        meant = meant or next(filter(None, (near(w, leaves, 0.8) for w in plain.split())), None)
        if is_dotted and not meant:
            return "write a key such as quantity.threshold."
    return meant and f"did you mean '{meant}'?"


def _plain(text: str) -> str:
    """In lower case, with no unit and no punctuation."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*\)|\[.*\]", "", text).lower()))


def _keys(table: Mapping[str, Any], above: str = "") -> Iterator[str]:
    for key, value in table.items():
        yield f"{above}{key}"
        if isinstance(value, Mapping) and above.count(".") < 2:
            yield from _keys(value, f"{above}{key}.")
