"""A driver that speaks Dakota's file protocol: `driver params.in results.out`."""

import json
import os
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from tailcast_workers.command import CommandModel, read_file
from tailcast_workers.guard import EVICTIONS
from tailcast_workers.outputs import Reading, Unreadable, line_at
from tailcast_workers.printed import NO_VALUE, NoNumber, read_word

PARAMETERS, RESULTS = "params.in", "results.out"
_TOKEN = re.compile(r"(?<![${])\{(PARAMETERS|RESULTS)\}")
_INDEXED_LABEL = re.compile(r"[^\W\d][^\[]*(\[[^\[\]]*\][^\[]*)+")


def with_file_names(arguments: list[str]) -> list[str]:
    """The two names go where the command says, or else after it."""
    names = {"PARAMETERS": PARAMETERS, "RESULTS": RESULTS}
    placed = {*arguments, *(names[token] for one in arguments for token in _TOKEN.findall(one))}
    filled = [_TOKEN.sub(lambda token: names[token[1]], one) for one in arguments]
    return filled if placed >= {PARAMETERS, RESULTS} else [*filled, PARAMETERS, RESULTS]


def output_name(label: str) -> str:
    """`u[1]` is `u_1`. In a formula it would be the second element of `u`, which it may not be."""
    return re.sub(r"\W+", "_", label).rstrip("_") if _INDEXED_LABEL.fullmatch(label) else label


@dataclass(frozen=True, kw_only=True)
class DakotaModel(CommandModel):
    responses: tuple[str, ...]  # left empty, one is asked for, and the file's labels name them
    form: Literal["standard", "aprepro", "json"]  # of the parameters file
    home: str  # the job's folder

    def settings(self, folder: Path) -> dict[str, str]:
        return {
            "PATH": os.pathsep.join([".", str(folder), self.home, *os.get_exec_path()]),
            "DAKOTA_PARAMETERS_FILE": PARAMETERS,
            "DAKOTA_RESULTS_FILE": RESULTS,
        }

    def ended_well(self, status: int, folder: Path) -> bool:
        """Dakota heeds only 255 and signals. With no results, the status says more than they do."""
        if 0 < status < 255 and status - 128 not in EVICTIONS:
            with suppress(OSError):
                return bool((folder / RESULTS).stat().st_size)
        return not status

    def rendered(self, inputs: Mapping[str, Any]) -> dict[str, str]:
        return super().rendered(inputs) | {PARAMETERS: self._parameters(inputs)}

    def _parameters(self, named: Mapping[str, Any]) -> str:
        """Each element of a vector is a variable of its own, such as `u[0]`."""
        values = (x for value in named.values() for x in np.ravel(value).tolist())
        inputs = dict(zip(self.inputs, values, strict=True))
        responses = self.responses or (_default_label(0),)
        continuous = [(at, n) for at, n in enumerate(inputs, 1) if isinstance(inputs[n], float)]
        # Drivers name scratch files by it, so calls that run at once must differ in it.
        identity = uuid.uuid4().int % (2**31 - 1) + 1
        if self.form == "json":
            document = {
                "variables": [{"label": name, "value": value} for name, value in inputs.items()],
                "responses": [{"label": name, "active_set": 1} for name in responses],
                "derivative_variables": [at for at, _ in continuous],
                "analysis_components": [],
                "eval_id": str(identity),
                "metadata": [],
            }
            return json.dumps(document, indent=2) + "\n"
        # Each entry is a value, its label, and its label in the APREPRO form.
        entries: list[tuple[float | str, str, str]] = [(len(inputs), "variables", "DAKOTA_VARS")]
        entries += [(value, name, name) for name, value in inputs.items()]
        entries += [(len(responses), "functions", "DAKOTA_FNS")]
        entries += [(1, tag := f"ASV_{n}:{name}", tag) for n, name in enumerate(responses, 1)]
        entries += [(len(continuous), "derivative_variables", "DAKOTA_DER_VARS")]
        entries += [
            (at, tag := f"DVV_{n}:{name}", tag) for n, (at, name) in enumerate(continuous, 1)
        ]
        entries += [(0, "analysis_components", "DAKOTA_AN_COMPS")]
        entries += [(identity, "eval_id", "DAKOTA_EVAL_ID")]
        entries += [(0, "metadata", "DAKOTA_METADATA")]
        lines, aprepro = [], self.form == "aprepro"
        for value, label, aprepro_label in entries:
            number = f"{value:.16e}" if isinstance(value, float) else str(value)
            if aprepro and isinstance(value, str):
                number = f'"{value}"'
            plain = f"{number:>43} {label}"
            lines.append(f"{'':20}{{ {aprepro_label:<15} = {number:>23} }}" if aprepro else plain)
        return "\n".join(lines) + "\n"

    def read_outputs(self, folder: Path, stdout: str) -> dict[str, Reading]:
        text = read_file(folder, RESULTS, "Dakota's protocol").strip()
        if text[:4].lower() == "fail":
            raise Unreadable(f"its {RESULTS} says {text.splitlines()[0][:200]!r}")
        is_json = text.startswith("{")
        values, labels = self._from_json(text) if is_json else self._from_words(text)
        if not values:
            raise Unreadable(f"there is no number in its {RESULTS}")
        names = [output_name(labels.get(at, _default_label(at))) for at in range(len(values))]
        found, wanted = dict(zip(names, values, strict=True)), [*map(output_name, self.responses)]
        if not wanted:
            if len(found) < len(values):
                raise Unreadable(f"its {RESULTS} repeats a label; name them in model.outputs")
            return found
        if found.keys() >= set(wanted) and len(found) == len(values):
            return {name: found[name] for name in wanted}
        if is_json:  # which has no order
            raise Unreadable(f"its {RESULTS} has {', '.join(names)}; name those in model.outputs")
        if len(values) != len(wanted):
            problem = f"its {RESULTS} has {len(values)} value(s)"
            raise Unreadable(f"{problem}, and model.outputs names {len(wanted)}")
        return dict(zip(wanted, values, strict=True))

    def _from_words(self, text: str) -> tuple[list[Reading], dict[int, str]]:
        values: list[Reading] = []
        labels: dict[int, str] = {}
        for found in re.finditer(r"\S+", text):
            word = found[0] if _INDEXED_LABEL.fullmatch(found[0]) else found[0].partition("[")[0]
            try:
                if word:
                    value = read_word(word, self.numbers)
                    values.append(Reading(value, line_at(text, found.start())))
            except NoNumber as problem:
                if not values or len(values) - 1 in labels or NO_VALUE.fullmatch(word):
                    raise _misplaced(problem) from None
                labels[len(values) - 1] = word
            if word != found[0]:  # gradients follow, in brackets
                break
        return values, labels

    def _from_json(self, text: str) -> tuple[list[Reading], dict[int, str]]:
        try:
            document = json.loads(text)
            if str(document.get("fail")).lower() in ("true", "1"):
                raise Unreadable(f"its {RESULTS} says that the call failed")
            pairs = [(label, str(value)) for label, value in document["functions"].items()]
        except (ValueError, KeyError, AttributeError, RecursionError):
            form = '{"functions": {"LABEL": VALUE}}'
            raise Unreadable(f"its {RESULTS} is not JSON of the form {form}") from None
        try:
            values = [Reading(read_word(x, "plain"), f'"{label}": {x}') for label, x in pairs]
        except NoNumber as problem:
            raise _misplaced(problem) from None
        return values, {at: label for at, (label, _) in enumerate(pairs)}


def _misplaced(problem: NoNumber) -> Unreadable:
    return Unreadable(f"where a number belongs, its {RESULTS} has {problem}")


def _default_label(index: int) -> str:
    return f"response_fn_{index + 1}"
