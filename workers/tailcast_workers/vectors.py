"""What formulas do with vectors.

A number is an array with a value for each call, or one for all. A vector has two axes, its elements
and then the calls, so that NumPy's broadcasting works element by element.
"""

from collections.abc import Callable
from typing import Any

import numpy as np


class WrongShape(ValueError):
    """A vector stands where a number belongs, or the other way round."""


def is_vector(value: Any) -> bool:
    return bool(np.ndim(value) == 2)


def as_operand(value: Any) -> Any:
    """Of one call's input or output."""
    return np.asarray(value, dtype=float)[:, None] if np.ndim(value) else np.float64(value)


def element(vector: Any, index: int) -> Any:
    size = _size(vector, f"[{index}] picks an element of a vector")
    if not -size <= index < size:
        raise WrongShape(f"a vector of {size:,} has no [{index}]; its elements are 0 to {size - 1}")
    return vector[index]


def part(vector: Any, span: slice) -> Any:
    size = _size(vector, "[a:b] picks elements of a vector")
    if not len(vector[span]) or max(abs(span.start or 0), abs(span.stop or 0)) > size:
        raise WrongShape(f"[a:b] must lie within the vector of {size:,}, and a must be below b")
    return vector[span]


def reduction(function: Callable[..., Any]) -> Callable[[Any], Any]:
    def reduced(vector: Any) -> Any:
        _size(vector, f"{function.__name__}() of one argument reduces a vector")
        # Each call's elements side by side, so that a sum's last bits do not depend on other calls.
        return function(np.ascontiguousarray(vector.T), axis=1)

    return reduced


def _size(vector: Any, use: str) -> int:
    if not is_vector(vector):
        raise WrongShape(f"{use}, and this is a single number")
    return len(vector)
