"""The one schema for a TOML file, a JSON file, a REST body and a Python dict."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    WithJsonSchema,
    model_validator,
)

from tailcast.errors import suggest


class WrongKey(ValueError):
    """A fault at one key of the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number, not true or false")
    return value


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _text(value: Any) -> Any:
    """`--set model.version=2` needs no quotes, and Python users pass Paths."""
    plain = isinstance(value, int | float | os.PathLike) and not isinstance(value, bool)
    return str(value) if plain else value


def _argument_list(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError('it runs without a shell, so write a list: ["program", "argument"]')
    return value


Number = Annotated[float, BeforeValidator(_no_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_no_boolean), Field(ge=0, lt=2**63)]
Text = Annotated[str, BeforeValidator(_text)]
AnyCase = BeforeValidator(_word)

# An input's keys depend on its law, so `laws.py` checks them.
Input = Annotated[
    Any,
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "number", "description": "A constant."},
                {
                    "type": "object",
                    "description": "A law: `dist`, its parameters, and `bounds` to truncate it.",
                    "properties": {"dist": {"type": "string"}},
                    "required": ["dist"],
                },
            ]
        }
    ),
]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, Mapping) else ():
            if key not in cls.model_fields:
                raise WrongKey(str(key), f"unknown key; {suggest(str(key), cls.model_fields)}")
        return table


class Output(Table):
    regex: str | None = Field(
        default=None, description="The first group of its last match is the value."
    )
    file: Text | None = Field(default=None, description="Read this file, and not stdout.")


MODEL_KINDS = ("formula", "python", "command", "name")
CALL_RULES = ("timeout", "retries", "version", "on_failure")
_KEYS_OF_KIND = {
    "python": ("vectorized", "files"),
    "command": ("templates", "files", "outputs", "fail_on"),
}


class Model(Table):
    formula: Text | None = None
    python: Annotated[Any, WithJsonSchema({"type": "string"})] = None
    command: Annotated[list[Text], BeforeValidator(_argument_list), Field(min_length=1)] | None = (
        None
    )
    name: Text | None = Field(
        default=None, description="A model that the server's operator registered."
    )
    vectorized: bool = False
    templates: dict[str, Text] = {}
    files: list[Text] = []
    outputs: dict[str, Output] = {}
    fail_on: Annotated[str, Field(min_length=1)] | None = None
    timeout: Positive | None = Field(default=None, description="Seconds a call.")
    retries: Annotated[Whole, Field(le=100)] = 0
    version: Text | None = Field(default=None, description="Changing it retires the stored calls.")
    on_failure: Annotated[Literal["bound", "event", "safe", "stop"], AnyCase] = "bound"

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [kind for kind in MODEL_KINDS if getattr(self, kind) is not None]
        if len(kinds) != 1:
            found = f"it has {' and '.join(kinds)}" if kinds else "it has none"
            raise ValueError(f"give exactly one of {', '.join(MODEL_KINDS)}; {found}")
        allowed = {*MODEL_KINDS, *CALL_RULES, *_KEYS_OF_KIND.get(kinds[0], ())}
        for key in sorted(self.model_fields_set - allowed):
            raise WrongKey(key, f"a '{kinds[0]}' model has no use for it; remove it")
        if not (self.python is None or isinstance(self.python, str) or callable(self.python)):
            raise WrongKey("python", 'write "model.py:function", or pass the function itself')
        return self


class Dependence(Table):
    kind: Annotated[Literal["copula", "pearson", "spearman"], AnyCase]
    matrix: list[list[Number]] | None = None
    pairs: list[tuple[str, str, Number]] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.matrix is None) == (self.pairs is None):
            raise ValueError('give either matrix or pairs, such as pairs = [["a", "b", 0.6]]')
        return self


class Quantity(Table):
    kind: Annotated[Literal["probability", "mean"], AnyCase]
    of: Text | None = Field(default=None, description="A formula over outputs and inputs.")
    op: Literal["<", "<=", ">", ">="] | None = None
    threshold: Number | None = None

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        for key, example in (("op", '"<"'), ("threshold", "0")):
            given = getattr(self, key) is not None
            if self.kind == "probability" and not given:
                raise WrongKey(key, f"a probability needs it; add {key} = {example}, say")
            if self.kind != "probability" and given:
                raise WrongKey(key, f"a {self.kind} has no use for it; remove it")
        return self


class Auto(Table):
    name: Annotated[Literal["auto"], AnyCase] = "auto"
    expensive: bool | None = None
    batch: Annotated[Whole, Field(ge=1)] = 4


class MonteCarlo(Table):
    name: Annotated[Literal["mc"], AnyCase]


class Subset(Table):
    name: Annotated[Literal["subset"], AnyCase]
    samples: Annotated[Whole, Field(ge=10, le=1_000_000)] = Field(1000, description="A level.")
    p0: Annotated[Number, Field(gt=0, le=0.9)] = Field(0.1, description="The share that goes on.")


METHOD_NAMES = ("auto", "mc", "subset")


def _method_name(table: Any) -> Any:
    return _word(table.get("name", "auto")) if isinstance(table, Mapping) else table.name


def _known_method(table: Any) -> Any:
    if not isinstance(table, Mapping | Table):
        raise ValueError('it must be a table, such as { name = "subset" }')
    if (name := _method_name(table)) not in METHOD_NAMES:
        raise WrongKey("name", f"unknown method {name!r}; {suggest(str(name), METHOD_NAMES)}")
    return table


Method = Annotated[
    Annotated[Auto, Tag("auto")]
    | Annotated[MonteCarlo, Tag("mc")]
    | Annotated[Subset, Tag("subset")],
    Discriminator(_method_name),
    BeforeValidator(_known_method),
]


class Stop(Table):
    """The first rule that is met ends the job."""

    rel_error: Positive | None = Field(
        default=None, description="Standard error over the estimate's size."
    )
    abs_error: Positive | None = Field(default=None, description="Standard error.")
    max_calls: Annotated[Whole, Field(ge=1)] | None = None
    max_seconds: Positive | None = None


class Job(Table):
    name: Text | None = None
    seed: Whole = 0
    confidence: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    model: Model
    inputs: Annotated[dict[str, Input], Field(min_length=1)]
    dependence: Dependence | None = None
    quantity: Quantity
    method: Method = Auto()
    stop: Stop = Stop()

    @model_validator(mode="after")
    def _fits_the_quantity(self) -> Self:
        kind = self.quantity.kind
        if kind != "probability" and self.model.on_failure in ("event", "safe"):
            raise WrongKey("model.on_failure", f'a {kind} has no event; use "bound" or "stop"')
        if kind != "probability" and self.method.name == "subset":
            raise WrongKey("method.name", f'subset cannot give a {kind}; use "mc" or "auto"')
        return self
