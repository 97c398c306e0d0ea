"""The `[vary]` table: a curve over one number of the job, or the value that meets a target."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tailcast.job.schema.base import Number, Section, WrongKey

MOST_VALUES = 100


class Vary(Section):
    key: str = Field(
        description="A constant (inputs.t), a parameter (inputs.load.mean) or quantity.threshold."
    )
    values: Annotated[list[Number], Field(min_length=1, max_length=MOST_VALUES)] | None = Field(
        default=None, description="At which the quantity is wanted."
    )
    bounds: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description="Between which the value is sought."
    )
    target: Number | None = Field(default=None, description="That the quantity is to equal.")

    @property
    def listed(self) -> list[float]:
        return self.values or self.bounds or []

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.values is not None:
            for key in (key for key in ("bounds", "target") if getattr(self, key) is not None):
                raise WrongKey(key, "give either values, or bounds with a target")
            if len(set(self.values)) < len(self.values):
                raise WrongKey("values", "it has a value twice; remove one")
        elif self.bounds is None:
            key = "values" if self.target is None else "bounds"
            advice = "values = [8, 9, 10] for a curve, or bounds = [5, 20] with target = 1e-6"
            raise WrongKey(key, f"it is missing; give {advice}")
        elif self.target is None:
            raise WrongKey("target", "bounds need it; add target = 1e-6, say")
        elif self.bounds[0] >= self.bounds[1]:
            raise WrongKey("bounds", "the first must be below the second; swap them")
        return self
