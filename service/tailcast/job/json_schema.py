"""The job's JSON Schema, for editors and for the dashboard's form."""

from functools import cache
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from tailcast.job.distributions.field import KERNELS
from tailcast.job.distributions.forms import FORMS as FORMS
from tailcast.job.schema import base, methods
from tailcast.job.schema.job import Job

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_NUMBER = {"type": "number"}
_NUMBERS = {"type": "array", "items": _NUMBER, "minItems": 1}
_UNIT = {"type": "string", "description": "A label. It converts nothing."}
# A number, a formula of the inputs above, or a number for each element of a vector:
_PARAMETER = {"type": ["number", "string", "array"], "items": _NUMBER}
_DERIVED = {
    "type": "object",
    "required": ["formula"],
    "properties": {
        "formula": {"type": ["string", "number"], "description": "Of the inputs above it."},
        "unit": _UNIT,
    },
    "additionalProperties": False,
}
_FIELD = {
    "description": "Makes it a vector whose correlation falls with distance.",
    "type": "object",
    "required": ["kernel", "length"],
    "properties": {
        "grid": {"type": "array", "description": "[first, last, count], or that for each axis."},
        "points": {"type": "array", "description": "Each point's 1 to 3 coordinates."},
        "file": {"type": "string", "description": "A row of coordinates for each point."},
        "kernel": {"enum": [*KERNELS]},
        "length": {"anyOf": [_NUMBER, _NUMBERS], "description": "It may differ by axis."},
        "nu": _NUMBER | {"description": "The Matern kernel's smoothness."},
        "variance": _NUMBER | {"description": "The share that is kept.", "default": 0.99},
    },
    "additionalProperties": False,
    "oneOf": [{"required": [key]} for key in ("grid", "points", "file")],
}
_MEANINGS = {
    "Job": {
        "name": "A label.",
        "seed": "The same seed gives the same points, so a job resumes and repeats.",
        "confidence": "Of the interval.",
        "model": "The simulator.",
        "inputs": "Each input's distribution, or a plain number for a constant. A process needs "
        "none.",
        "dependence": "Correlations between inputs. Left out, they are independent.",
        "quantity": "What to estimate.",
        "method": "The estimator. Left out, it is chosen for you.",
    },
    "Model": {
        "formula": "One expression, or lines of name = expression.",
        "python": '"model.py:function", or "package.module:function".',
        "command": "An argument list, run without a shell in a fresh folder for each call.",
        "vectorized": "The function takes columns, or an (n, d) matrix.",
        "templates": "Each file to write, and its template with {{name}} placeholders.",
        "files": "Files, folders or patterns to copy beside the command.",
        "outputs": "How to read each output. Left out, it is the last number on stdout.",
        "protocol": "The command is a Dakota driver: it reads parameters, and writes results.",
        "fail_on": "A regex. A call whose stdout or stderr matches it has no value.",
        "retries": "Further tries of a call that gives no value.",
        "on_failure": "What a call with no value means.",
    },
    "Quantity": {
        "op": "For a probability: the event is `of op threshold`.",
        "level": "For a quantile: the probability below it.",
    },
    "Stop": {"max_calls": "It is never exceeded.", "max_seconds": "Of wall-clock time."},
}


class _AsWritten(GenerateJsonSchema):
    """Describes what people may write, which validators then bring into one form."""

    def function_before_schema(self, core: core_schema.BeforeValidatorFunctionSchema) -> Any:
        described = super().function_before_schema(core)
        reader = core["function"]["function"]
        if reader is methods._listed:
            return {"anyOf": [described, described["items"]]}
        if reader is methods._as_model:
            return {"anyOf": [described, {"type": "string"}]}
        return described | {"type": ["string", "number"]} if reader is base._text else described

    def nullable_schema(self, core: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(core["schema"])  # TOML has no null

    def field_title_should_be_set(self, core: Any) -> bool:
        return False


@cache
def job_schema() -> dict[str, Any]:
    document: dict[str, Any] = _tidied(Job.model_json_schema(schema_generator=_AsWritten))
    tables, keys = document["$defs"], document["properties"]
    for title, meanings in _MEANINGS.items():
        for key, meaning in meanings.items():
            tables.get(title, document)["properties"][key].setdefault("description", meaning)
    tables["Distribution"] = _distribution()
    # In full, for programs that read it under the name that the first release gave it.
    old = {"deprecated": True, "description": "An earlier name of Distribution."}
    tables["Law"] = tables["Distribution"] | old
    keys["inputs"]["additionalProperties"] = {
        "anyOf": [_NUMBER, _NUMBERS, _DERIVED, {"$ref": "#/$defs/Distribution"}]
    }
    keys["method"]["x-quantities"] = {name: [*kinds] for name, kinds in methods.SERVES.items()}
    keys["method"]["x-process"] = [*methods.PROCESS_METHODS]
    keys["$schema"] = {"type": "string"}
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **document, "title": "Tailcast job"}


def _tidied(node: Any) -> Any:
    """Pydantic keeps its own names for bounds behind a validator, and lists empty defaults."""
    if isinstance(node, list):
        return [_tidied(item) for item in node]
    if not isinstance(node, dict):
        return node
    return {
        _BOUNDS.get(key, key): _tidied(value)
        for key, value in node.items()
        if not (key == "default" and not isinstance(value, str | int | float)) and value != 2**63
    }


def _distribution() -> dict[str, Any]:
    def takes(name: str, required: list[str], optional: list[str]) -> dict[str, Any]:
        allowed = ["dist", *required, *optional, "bounds", "size", "field", "unit"]
        unless = [in_scipys_terms, {"required": ["fit"]}] if name in FORMS else [in_scipys_terms]
        unless += [{"required": ["median"]}] * (name == "lognormal")
        return {
            "if": {"properties": {"dist": {"const": name}}, "not": {"anyOf": unless}},
            "then": {"required": required, "propertyNames": {"enum": allowed}},
        }

    in_scipys_terms = {
        "properties": {"dist": {"enum": ["gamma", "uniform"]}},
        "anyOf": [{"required": [key]} for key in ("a", "loc", "scale")],
    }
    data = {
        "values": {"type": "array", "items": _NUMBER, "description": "Measured values."},
        "file": {"type": "string", "description": "A CSV or .xlsx file of measured values."},
        "column": {"type": ["string", "number"], "description": "Its heading in the file."},
        "sheet": {"type": ["string", "number"], "description": "If several have that column."},
    }
    forms = {name: [*keys] for name, (keys, _) in FORMS.items()}
    rules = [
        takes(name, ["mean"], ["std", "cov"]) if "std" in keys else takes(name, keys, [])
        for name, keys in forms.items()
    ]
    rules += [takes("density", ["pdf"], []), takes("empirical", [], [*data])]
    rules += [takes("choice", ["values"], ["weights"]), takes("seed", [], [])]
    rules.append(
        takes("beta", [], ["a", "b", "mean", "std", "cov", "low", "high", "loc", "scale", "fit"])
    )
    forms |= {"density": ["pdf"], "empirical": ["values"], "choice": ["values", "weights"]}
    forms |= {"seed": []}
    end = _PARAMETER
    return {
        "type": "object",
        "required": ["dist"],
        "properties": {
            "dist": {
                "description": "One of these, or any name in scipy.stats with scipy's keywords.",
                "anyOf": [{"enum": [*forms]}, {"type": "string"}],
            },
            "mean": _PARAMETER | {"description": "Of the variable itself, not of its logarithm."},
            "std": _PARAMETER | {"minimum": 0, "description": "The standard deviation."},
            "cov": _PARAMETER | {"minimum": 0, "description": "std over the mean's size."},
            **dict.fromkeys(("low", "mode", "high", "median"), _PARAMETER),
            "log_std": _PARAMETER | {"description": "Of a lognormal's logarithm, with median."},
            "weights": _NUMBERS | {"description": "Of a choice's values. They need not sum to 1."},
            "size": {"type": "integer", "minimum": 1, "description": "Makes it a vector."},
            "field": _FIELD,
            "unit": _UNIT,
            "pdf": {"type": ["string", "number"], "description": "A formula in one variable."},
            **data,
            "values": {"type": "array", "items": {"type": ["number", "string"]}},
            "fit": {
                "description": "Finds the distribution's parameters from data, by maximum "
                "likelihood.",
                "type": "object",
                "properties": data,
                "additionalProperties": False,
                "oneOf": [{"required": ["values"]}, {"required": ["file"]}],
            },
            "bounds": {
                "description": "Truncates the distribution to [low, high].",
                "type": "array",
                "items": end,
                "minItems": 2,
                "maxItems": 2,
            },
        },
        "allOf": rules,
        "x-parameters": forms,
    }
