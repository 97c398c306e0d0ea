"""The `[method]` table: each method's options, and the quantities that it serves."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from tailcast.errors import suggest
from tailcast.job.schema.base import (
    AnyCase,
    Input,
    Number,
    Positive,
    Section,
    Text,
    Whole,
    WrongKey,
)
from tailcast.job.schema.model import Model

Sampler = Literal["random", "lhs", "lhs_optimised", "sobol", "halton", "lattice"]
Criterion = Literal["u", "eff", "sur", "isur"]
Count = Annotated[Whole, Field(ge=1)]


Batch = Annotated[Count, Field(le=500)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Mapping) else value


def _as_model(value: Any) -> Any:
    """A cheap model may be a bare formula, or a bare function."""
    if isinstance(value, str):
        return {"formula": value}
    return {"python": value} if callable(value) else value


CheapModel = Annotated[Model, BeforeValidator(_as_model)]
Names = Annotated[list[str], BeforeValidator(_listed)]


class Learning(Section):
    prefer: Annotated[Literal["calls", "time"], AnyCase] = Field(
        default="calls", description="The fewest calls, or the shortest wait on many slots."
    )
    batch: Batch | None = Field(
        default=None, description='Calls at once while it learns: 4, or 16 if it prefers "time".'
    )

    @property
    def at_once(self) -> int:
        return self.batch or (16 if self.prefer == "time" else 4)


class Auto(Learning):
    name: Annotated[Literal["auto"], AnyCase] = "auto"
    expensive: bool | None = Field(
        default=None, description="Spend arithmetic to save calls. True, except for a formula."
    )
    reuse: bool = Field(
        default=False, description="First learn from this model's stored calls, of any job."
    )


class Control(Section):
    formula: Text | None = None
    model: CheapModel | None = None
    mean: Number | None = Field(default=None, description="Left out, it is estimated.")
    b: Number | None = Field(default=None, description="Left out, it is the optimal one.")
    cost: Positive | None = Field(default=None, description="Of a call, in the main model's calls.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.formula is None) == (self.model is None):
            raise ValueError('give either formula or model, such as { formula = "1 + x" }')
        return self


class Averaging(Section):
    """Presets of one estimator, so their options combine."""

    name: Annotated[
        Literal["mc", "lhs", "rqmc", "importance", "control_variate", "stratified", "conditional"],
        AnyCase,
    ]
    sampler: Annotated[Sampler, AnyCase] | None = None
    replicates: Annotated[Whole, Field(ge=2, le=1000)] | None = None
    antithetic: bool = False
    proposal: Annotated[list[dict[str, Input]], BeforeValidator(_listed)] = []
    reduced: CheapModel | None = None
    controls: Annotated[list[Control], BeforeValidator(_listed)] = []
    along: Names = []
    strata: Count | list[Count] | None = None
    edges: dict[str, list[Number]] = {}
    allocation: Annotated[Literal["proportional", "optimal"] | list[Positive], AnyCase] = (
        "proportional"
    )
    integrate: Names = []

    @property
    def points(self) -> Sampler:
        if self.sampler:
            return self.sampler
        return "lhs" if self.name == "lhs" else "sobol" if self.name == "rqmc" else "random"

    @property
    def is_crude(self) -> bool:
        return self.is_bare and not self.learns_proposal

    @property
    def is_bare(self) -> bool:
        """It has no option that shapes its calls."""
        options = self.replicates, self.antithetic, self.proposal, self.controls, self.integrate
        shaped = any(options) or self.reduced or self.along or self.edges
        return self.points == "random" and not shaped

    @property
    def learns_proposal(self) -> bool:
        return self.reduced is not None or (self.name == "importance" and not self.proposal)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        stratifies = self.name == "stratified" or {"strata", "allocation"} & self.model_fields_set
        if stratifies and not (self.along or self.edges):
            raise WrongKey("along", 'name the inputs to stratify, such as along = ["x"]')
        if self.name == "control_variate" and not self.controls:
            raise WrongKey("controls", 'add one, such as [{ formula = "1 + x", mean = 1.5 }]')
        if self.name == "conditional" and not self.integrate:
            raise WrongKey("integrate", 'name the inputs to integrate out, such as ["y"]')
        if self.proposal and self.reduced:
            raise WrongKey("reduced", "it shapes a proposal, so give either it or proposal")
        if self.integrate and self.learns_proposal:
            raise WrongKey("integrate", "it combines with a given proposal only; add one")
        return self


class Level(Section):
    model: CheapModel | None = None
    inputs: dict[str, Input] = Field(default={}, description="Constants that replace the job's.")
    cost: Positive | None = Field(
        default=None, description="In any unit. Left out, it is measured."
    )


class Multilevel(Section):
    name: Annotated[Literal["multilevel"], AnyCase]
    levels: Annotated[list[Level], Field(min_length=2, max_length=20)]

    @model_validator(mode="after")
    def _costs(self) -> Self:
        if len({level.cost is None for level in self.levels}) > 1:
            raise WrongKey("levels", "give a cost to every level, or to none")
        return self


class Quadrature(Section):
    name: Annotated[Literal["quadrature"], AnyCase]
    rule: Annotated[Literal["tensor", "smolyak"], AnyCase] = "tensor"
    order: Annotated[Count, Field(le=40)] = Field(default=5, description="Nodes along one input.")


class Taylor(Section):
    name: Annotated[Literal["taylor"], AnyCase]


class Subset(Section):
    name: Annotated[Literal["subset"], AnyCase]
    samples: Annotated[Whole, Field(ge=10, le=1_000_000)] = Field(
        default=1000, description="A level."
    )
    p0: Annotated[Number, Field(gt=0, le=0.9)] = Field(
        default=0.1, description="The share that goes on."
    )
    thresholds: Annotated[list[Number], Field(max_length=200)] = Field(
        default=[], description="Fixed levels on the way to the event, in the output's units."
    )


class Particles(Section):
    name: Annotated[Literal["moving_particles", "nested"], AnyCase]
    particles: Annotated[Whole, Field(ge=2, le=2000)] | None = Field(
        default=None, description="Walks in a batch: 100, or fewer for a small budget."
    )


class Ams(Section):
    name: Annotated[Literal["ams"], AnyCase]
    score: Text | None = Field(
        default=None, description="A formula that rises towards the event. It may use `step`."
    )
    trajectories: Annotated[Whole, Field(ge=10, le=100_000)] = Field(
        default=100, description="In one replicate."
    )
    p0: Annotated[Number, Field(ge=0.1, lt=1)] = Field(
        default=0.5, description="The share that goes on at each level."
    )


class Optionless(Section):
    name: Annotated[Literal["form", "sorm", "cross_entropy", "line", "directional"], AnyCase]


class Metamodel(Learning):
    name: Annotated[Literal["metamodel"], AnyCase]
    family: Annotated[Literal["kriging", "pce", "svm"], AnyCase] = "kriging"
    criterion: Annotated[Criterion, AnyCase] = "sur"
    audit: bool = Field(default=True, description="Correct the result with fresh calls.")


_MOMENTS = ("mean", "variance")
_TAILS = ("probability", "quantile")
_ALL = ("probability", *_MOMENTS, "quantile", "sensitivity", "summary")
_METHODS: dict[str, tuple[type[Section], tuple[str, ...]]] = {
    "auto": (Auto, _ALL),
    "mc": (Averaging, _ALL),
    "lhs": (Averaging, _ALL),
    "rqmc": (Averaging, _ALL),
    "importance": (Averaging, _ALL[:4]),
    "stratified": (Averaging, _ALL[:4]),
    "control_variate": (Averaging, _ALL[:3]),
    "conditional": (Averaging, _ALL[:2]),
    "multilevel": (Multilevel, ("mean",)),
    "quadrature": (Quadrature, _MOMENTS),
    "taylor": (Taylor, _MOMENTS),
    "subset": (Subset, _TAILS),
    "moving_particles": (Particles, _TAILS),
    "nested": (Particles, ("mean",)),
    "form": (Optionless, _TAILS[:1]),
    "sorm": (Optionless, _TAILS[:1]),
    "cross_entropy": (Optionless, _TAILS[:1]),
    "line": (Optionless, _TAILS[:1]),
    "directional": (Optionless, _TAILS[:1]),
    "metamodel": (Metamodel, _TAILS),
}
TABLES = {name: table for name, (table, _) in _METHODS.items()}
SERVES = {name: kinds for name, (_, kinds) in _METHODS.items()}
# Those are for a model of inputs alone. A process has these:
PROCESS_METHODS = ("auto", "ams", "mc")
ALL_TABLES = TABLES | {"ams": Ams}


def _name(table: Any) -> str:
    name = table.get("name", "auto") if isinstance(table, Mapping) else table.name
    return str(name).strip().lower()


def _known(table: Any) -> Any:
    if not isinstance(table, Mapping | Section):
        raise ValueError('it must be a table, such as { name = "subset" }')
    if (name := _name(table)) not in ALL_TABLES:
        raise WrongKey("name", f"unknown method {name!r}; {suggest(name, ALL_TABLES, listed=25)}")
    if not isinstance(table, Mapping):
        return table
    for key in (key for key in table if key not in ALL_TABLES[name].model_fields):
        owners = [other for other, its in ALL_TABLES.items() if key in its.model_fields]
        if name == "auto" and "ams" in owners:
            return {**table, "name": "ams"}  # which `auto` picks for a process
        if owners:
            verb = "add" if name == "auto" else "set"
            advice = f'{verb} name = "{owners[0]}"{", say" * bool(owners[1:])}, or remove it'
            raise WrongKey(
                key, f"it is an option of {', '.join(owners)}, and not of {name}; {advice}"
            )
    return table


Method = Annotated[
    Annotated[Auto, Tag("Auto")]
    | Annotated[Averaging, Tag("Averaging")]
    | Annotated[Multilevel, Tag("Multilevel")]
    | Annotated[Quadrature, Tag("Quadrature")]
    | Annotated[Taylor, Tag("Taylor")]
    | Annotated[Subset, Tag("Subset")]
    | Annotated[Particles, Tag("Particles")]
    | Annotated[Ams, Tag("Ams")]
    | Annotated[Optionless, Tag("Optionless")]
    | Annotated[Metamodel, Tag("Metamodel")],
    Discriminator(lambda table: ALL_TABLES[_name(table)].__name__),
    BeforeValidator(_known),
]
