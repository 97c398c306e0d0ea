"""The map from standard normal space, where estimators work, to the user's units."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.errors import JobError
from tailcast.job.dependence import copula_factor
from tailcast.job.inputs import read_input
from tailcast.job.laws import Array, Law, Normal
from tailcast.job.schema import Dependence
from tailcast_workers.formula import KEYWORDS


def require_name(name: str, key: str) -> None:
    if not re.fullmatch(r"[^\W\d]\w*", name) or name in KEYWORDS:
        advice = "use letters, digits and _, start with a letter, and avoid and, or, not"
        raise JobError(f"'{name}' cannot be a name; {advice}", key)


class Space:
    """The job's inputs, in the order written. A point has one coordinate for each random one."""

    def __init__(
        self,
        inputs: Mapping[str, Any],
        dependence: Dependence | None = None,
        folder: Path = Path(),
        last: Collection[str] = (),
    ) -> None:
        """The other inputs do not depend on the coordinates of those that come `last`."""
        self.names = tuple(inputs)
        self.laws: dict[str, Law] = {}
        self.constants: dict[str, float] = {}
        for name, entry in inputs.items():
            require_name(name, f"inputs.{name}")
            read = read_input(f"inputs.{name}", entry, folder)
            if isinstance(read, int | float):
                self.constants[name] = read
            else:
                self.laws[name] = read
        self.laws = dict(sorted(self.laws.items(), key=lambda item: item[0] in last))
        self.dimension = len(self.laws)
        self.integers = frozenset(
            [
                name
                for name, law in self.laws.items()
                if law.discrete and getattr(law, "whole", True)
            ]
            + [name for name, value in self.constants.items() if isinstance(value, int)]
        )
        self.factor: Array | None = None  # of the copula's correlation
        if dependence:
            declared = [name for name, entry in inputs.items() if isinstance(entry, Mapping)]
            self.factor = copula_factor(dependence, self.laws, declared)
        # Normal inputs and constants are mapped together, in one pass.
        self._random = [self.names.index(name) for name in self.laws]
        self._rearranged = tuple(self.laws) != self.names
        self._shift = np.array([[self.constants.get(name, 0)] for name in self.names], dtype=float)
        self._scale = np.ones_like(self._shift)
        self._other_laws: dict[int, Law] = {}
        for column, law in zip(self._random, self.laws.values(), strict=True):
            if isinstance(law, Normal):
                self._shift[column], self._scale[column] = law.mean, law.std
            else:
                self._other_laws[column] = law

    def to_inputs(self, points: Array) -> Array:
        """A row of all the inputs, constants too, for each point. Its columns are contiguous."""
        z = points.T
        if self.factor is not None:
            # Not a matrix product, whose last bits depend on the number of points.
            correlated = np.zeros(z.shape)
            for j, coordinate in enumerate(z):
                correlated[j:] += self.factor[j:, j, None] * coordinate
            z = correlated
        if self._rearranged:
            spread = np.zeros((len(self.names), len(points)))
            spread[self._random] = z
            z = spread
        x: Array = np.multiply(z, self._scale, order="C")
        x += self._shift
        for column, law in self._other_laws.items():
            x[column] = law.from_normal(x[column])
        return x.T
