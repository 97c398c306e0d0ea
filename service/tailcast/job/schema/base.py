"""What every table is made of: its base class, and the types of its keys."""

import os
from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from tailcast.errors import suggest


class WrongKey(ValueError):
    """A fault at one key of the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class UnknownKey(WrongKey):
    def __init__(self, key: str, known: Collection[str]) -> None:
        super().__init__(key, f"unknown key; {suggest(key, known)}")
        self.known = known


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


Number = Annotated[float, BeforeValidator(_no_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Integer = Annotated[int, BeforeValidator(_no_boolean)]
Whole = Annotated[Integer, Field(ge=0, lt=2**63)]
Text = Annotated[str, BeforeValidator(_text)]
AnyCase = BeforeValidator(_word)

# An input's keys depend on its distribution, so job/distributions/ checks them.
Input = Annotated[
    Any,
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "number", "description": "A constant."},
                {"type": "array", "items": {"type": "number"}, "description": "Constants."},
                {
                    "type": "object",
                    "description": "A derived input: a formula of the inputs above it.",
                    "properties": {"formula": {"type": "string"}},
                    "required": ["formula"],
                },
                {
                    "type": "object",
                    "description": "A distribution: `dist`, its parameters, and `bounds` to "
                    "truncate it.",
                    "properties": {"dist": {"type": "string"}},
                    "required": ["dist"],
                },
            ]
        }
    ),
]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, Mapping) else ():
            if key not in cls.model_fields:
                raise UnknownKey(str(key), [*cls.model_fields])
        return table
