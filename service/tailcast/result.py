"""A job's answer, and its form in JSON."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

StoppedBy = Literal["rel_error", "abs_error", "max_calls", "max_seconds", "complete", "cancelled"]


@dataclass(frozen=True, kw_only=True)
class Result:
    """An estimate with its error bar, and what it cost."""

    estimate: float | None
    std_error: float | None
    interval: tuple[float, float] | None
    confidence: float
    method: str
    calls: int
    new_calls: int
    failed_calls: int
    stopped_by: StoppedBy
    warnings: list[str]
    diagnostics: dict[str, Any]
    seconds: float
    sensitivity: dict[str, dict[str, Any]] | None = None  # Sobol indices, when they were asked for

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        document: dict[str, Any] = jsonable(asdict(self))
        if self.sensitivity is None:
            del document["sensitivity"]
        return document


def jsonable(value: Any) -> Any:
    """The value in strict JSON: infinities become "inf" and "-inf", and NaN becomes null."""
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays, from a Python user's job
        value = value.tolist()
    if callable(value):  # a Python user's model
        return getattr(value, "__qualname__", type(value).__qualname__)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(float(value))
    return value
