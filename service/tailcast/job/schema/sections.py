"""The tables `[dependence]`, `[quantity]` and `[stop]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from tailcast.job.schema.base import (
    AnyCase,
    Number,
    Positive,
    Section,
    Text,
    Whole,
    WrongKey,
)
from tailcast_workers.formula import Formula, FormulaError


def _list_of_pairs(value: Any) -> Any:
    if isinstance(value, list) and any(isinstance(item, str) for item in value):
        raise ValueError('it is a list of pairs, so it has two brackets: [["a", "b", 0.6]]')
    return value


class Dependence(Section):
    kind: Annotated[Literal["copula", "pearson", "spearman", "kendall"], AnyCase] | None = None
    family: Annotated[Literal["gaussian", "t", "clayton", "gumbel", "frank"], AnyCase] = Field(
        default="gaussian", description="Of the copula."
    )
    df: Annotated[Number, Field(ge=1, le=1e6)] | None = Field(
        default=None, description="The t copula's degrees of freedom."
    )
    where: Annotated[str, Field(min_length=1)] | None = Field(
        default=None, description="A condition. The joint distribution is restricted to it."
    )
    matrix: list[list[Number]] | None = None
    pairs: Annotated[list[tuple[str, str, Number]], BeforeValidator(_list_of_pairs)] | None = None
    rows: list[str] | list[list[str]] = Field(
        default=[],
        description="Empirical inputs of one table, drawn a whole row at a time. "
        "For several tables, a list for each.",
    )

    @property
    def tables(self) -> list[list[str]]:
        """The inputs of `rows`, by table."""
        names = [name for name in self.rows if isinstance(name, str)]
        return [names] if names else [table for table in self.rows if isinstance(table, list)]

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.df is None) == (self.family == "t"):
            raise WrongKey("df", 'it goes with family = "t", which needs it: 4, say')
        is_joined = self.matrix is not None or self.pairs is not None or self.family != "gaussian"
        if (self.rows or self.where) and not is_joined:
            return self
        if self.family != "gaussian" and self.kind not in ("kendall", "copula"):
            advice = 'write "kendall" for Kendall\'s tau, or "copula" for its own parameter'
            raise WrongKey("kind", f"with the {self.family} family, {advice}")
        if self.family not in ("gaussian", "t") and self.matrix is not None:
            raise WrongKey("matrix", f"{self.family} joins two inputs at a time; give pairs")
        if self.kind is None:
            raise WrongKey("kind", 'it is missing; add kind = "pearson", say')
        if (self.matrix is None) == (self.pairs is None):
            raise ValueError('give either matrix or pairs, such as pairs = [["a", "b", 0.6]]')
        return self


QuantityKind = Literal["probability", "mean", "variance", "quantile", "sensitivity", "summary"]
Share = Annotated[Number, Field(gt=0, lt=1)]
Conditions = Annotated[dict[str, Text], Field(min_length=1, max_length=200)]


def _as_criterion(condition: object) -> str:
    text = " ".join(condition.split()) if isinstance(condition, str) else "stress > 235"
    return f'fails_if = {{ limit = "{text:.200}" }}'


def _named_conditions(value: Any) -> Any:
    if isinstance(value, str | list | tuple):
        first = value if isinstance(value, str) else next(iter(value), None)
        raise ValueError(f"it is a table that names each condition, as in {_as_criterion(first)}")
    return value


def _is_condition(text: str) -> bool:
    try:
        return Formula(text).is_condition
    except FormulaError:
        return False


class Quantity(Section):
    kind: Annotated[QuantityKind, AnyCase]
    of: Text | None = Field(default=None, description="A formula over outputs and inputs.")
    unit: Annotated[str, Field(max_length=40)] | None = Field(
        default=None, description="Of `of`. It is a label, and converts nothing."
    )
    op: Literal["<", "<=", ">", ">="] | None = None
    threshold: Number | None = None
    fails_if: Annotated[Conditions | None, BeforeValidator(_named_conditions)] = Field(
        default=None, description="Named conditions. The event is that any of them holds."
    )
    level: Share | None = None
    exceedance: Share | None = Field(default=None, description="1 - level, for far upper tails.")
    until: Text | None = Field(default=None, description="A condition that ends a trajectory.")
    steps: Annotated[Whole, Field(ge=1, le=10**12)] | None = Field(
        default=None, description="After which a trajectory ends."
    )

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        owners = dict.fromkeys(("op", "threshold", "fails_if"), "probability")
        for key, kind in (owners | {"level": "quantile", "exceedance": "quantile"}).items():
            if self.kind != kind and getattr(self, key) is not None:
                raise WrongKey(key, f"a {self.kind} has no use for it; remove it")
        for key in ("of", "op", "threshold"):
            if self.fails_if and getattr(self, key) is not None:
                raise WrongKey(key, "fails_if states the whole event; remove one of the two")
        if self.kind == "probability" and not self.op and self.of and _is_condition(self.of):
            raise WrongKey("of", f"it is a condition, so write it as {_as_criterion(self.of)}")
        for key, example in (("op", '"<"'), ("threshold", "0")):
            if self.kind == "probability" and getattr(self, key) is None and not self.fails_if:
                raise WrongKey(key, f"a probability needs it; add {key} = {example}, say")
        if self.kind == "quantile" and (self.level is None) == (self.exceedance is None):
            raise WrongKey("level", "give either level, such as 0.99, or exceedance (1 - level)")
        return self


class Stop(Section):
    """The first rule that is met ends the job."""

    rel_error: Positive | None = Field(
        default=None, description="Standard error over the estimate's size."
    )
    abs_error: Positive | None = Field(default=None, description="Standard error.")
    max_calls: Annotated[Whole, Field(ge=1)] | None = None
    max_seconds: Positive | None = None
