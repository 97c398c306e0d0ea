"""The one schema for a TOML file, a JSON file, a REST body and a Python dict."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tailcast.job.schema.base import Input, Integer, Number, Section, Text, Whole, WrongKey
from tailcast.job.schema.methods import PROCESS_METHODS, SERVES, Ams, Auto, Averaging, Method
from tailcast.job.schema.model import Model
from tailcast.job.schema.sections import Dependence, Quantity, Stop
from tailcast.job.schema.vary import Vary

_NOT_FOR_INDICES = ("integrate", "controls", "proposal", "reduced", "along", "edges", "antithetic")
_UNFIT_OPTIONS = {
    "variance": ("integrate",),
    "quantile": ("integrate", "controls"),
    "sensitivity": _NOT_FOR_INDICES,
    "summary": _NOT_FOR_INDICES,
}


class Job(Section):
    name: Text | None = None
    description: Text | None = Field(default=None, description="For the reader of the result.")
    seed: Whole = 0
    confidence: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    priority: Annotated[Integer, Field(ge=-100, le=100)] = Field(
        default=0, description="Higher starts first, and gets free slots first."
    )
    model: Model
    inputs: dict[str, Input] = {}
    dependence: Dependence | None = None
    quantity: Quantity
    method: Method = Auto()
    vary: Vary | None = None
    stop: Stop = Stop()

    @model_validator(mode="after")
    def _fits_the_quantity(self) -> Self:
        kind = self.quantity.kind
        if kind != "probability" and self.model.on_failure in ("event", "safe"):
            raise WrongKey("model.on_failure", f'a {kind} has no event; use "bound" or "stop"')
        if self.model.name is None:  # or else only the registered model can tell
            self.require_fit(self.model)
        if kind not in SERVES.get(self.method.name, ("probability",)):
            able = ", ".join(name for name, kinds in SERVES.items() if kind in kinds)
            raise WrongKey("method.name", f"{self.method.name} cannot give a {kind}; use {able}")
        if isinstance(self.method, Averaging):
            for key in _UNFIT_OPTIONS.get(kind, ()):
                if getattr(self.method, key):
                    raise WrongKey(f"method.{key}", f"it cannot serve a {kind}; remove it")
        return self

    def require_fit(self, model: Model) -> None:
        """A process is asked other questions, with other methods, than a model of inputs alone."""
        asked, method = self.quantity, self.method
        if not model.is_process:
            advice = "give the model as one, with model.process, or model.start and model.state"
            for key in (key for key in ("until", "steps") if getattr(asked, key) is not None):
                raise WrongKey(f"quantity.{key}", f"it is for a process; remove it, or {advice}")
            if isinstance(method, Ams):
                problem = "ams and its options are for a process"
                raise WrongKey(
                    "method.name", f'{problem}; use subset (name = "subset"), or {advice}'
                )
            if not self.inputs:
                example = '[inputs] with load = { dist = "normal", mean = 10, std = 2 }'
                raise WrongKey("inputs", f"it is missing; add {example}, say")
            return
        if asked.kind != "probability":
            raise WrongKey("quantity.kind", 'a process gives only a "probability"; ask for that')
        if asked.fails_if:
            advice = 'give of, op and threshold, such as of = "max(a / 20, b / 35)" for two limits'
            raise WrongKey("quantity.fails_if", f"a process has one criterion; {advice}")
        if asked.until is None and asked.steps is None:
            advice = 'add steps = 500, say, or a condition such as until = "x <= 0"'
            raise WrongKey("quantity.steps", f"a trajectory must end; {advice}")
        if method.name not in PROCESS_METHODS:
            raise WrongKey("method.name", f"{method.name} cannot run a process; use ams or mc")
        for key in sorted(method.model_fields_set - {"name"}) if method.name != "ams" else ():
            raise WrongKey(f"method.{key}", "a process has no use for it; remove it")
        if self.dependence and self.dependence.where:
            advice = "give the inputs bounds, or draw them in its start"
            raise WrongKey("dependence.where", f"a process cannot be restricted; {advice}")
