"""What each call says of the margin. A clipped or infinite output gives only a bound on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tailcast.job.distributions.laws import Array
from tailcast.surrogates.features import Sites

Mask = NDArray[np.bool_]


def _size(margins: Array) -> float:
    return float(np.median(np.abs(margins[margins != 0]))) if margins.any() else 1.0


def _steps_over_zero(levels: Array, counts: NDArray[np.intp]) -> bool:
    """Mirrored or repeated calls tie too, and a wide gap beside a lone value is no rounding."""
    above = int(np.searchsorted(levels, 0, side="right"))
    if above in (0, len(levels)):
        return False
    gaps = np.diff(levels)
    return bool(counts[above - 1 : above + 1].min() > 1 or gaps[above - 1] <= 5 * np.median(gaps))


def huge_as_infinite(scores: Array, bound: float = 0.0, size: float | None = None) -> Array:
    """Outputs such as 1e30 stand for "infinite": those that dwarf a usual margin's `size`."""
    margins = scores - bound
    size = size or _size(np.unique(margins[np.isfinite(margins)]))
    return np.where(np.abs(margins) / 1e15 > size, np.copysign(np.inf, margins), scores)


@dataclass(frozen=True)
class Observations:
    sites: Sites
    margins: Array  # finite; the event is margin <= 0
    failed: Mask
    censoring: Array  # 0 for an exact value, 1 for "at least this", -1 for "at most this"
    size: float  # of a usual margin
    step: float  # between the margins on either side of the boundary, if they are rounded
    centre: float  # what was taken off the margins to put the boundary halfway along that step
    ignored: Mask  # calls that the fit leaves out
    discrete: bool = False
    parts: Sequence[Array] = ()  # the margins of the event's parts, each of shape (calls, elements)
    noisy: bool = False  # the simulator is random

    @classmethod
    def of(
        cls, sites: Sites, margins: Array, discrete: bool = False, ignored: Mask | None = None
    ) -> "Observations":
        """With `discrete` inputs, ties are no sign of rounding."""
        ignored = np.zeros(len(margins), dtype=bool) if ignored is None else ignored
        margins = huge_as_infinite(margins)
        failed, finite = margins <= 0, np.isfinite(margins)
        censoring = np.where(finite, 0.0, np.sign(margins))
        levels, counts = np.unique(margins[finite], return_counts=True)
        inner_ties, step, centre = int(counts[1:-1].max(initial=1)), 0.0, 0.0
        if len(levels) and counts.max() > 1:
            tied = np.count_nonzero(counts[1:-1] > 1) >= 2
            rounded = tied and not discrete and _steps_over_zero(levels, counts)
            if (rounded or len(levels) == 2) and levels[0] <= 0 < levels[-1]:
                below, above = levels[levels <= 0][-1], levels[levels > 0][0]
                step, centre = float(above - below) * rounded, float(above + below) / 2
            for end, side in ((-1, 1.0), (0, -1.0)):
                beyond_zero = (levels[end] > 0) == (side > 0)
                if beyond_zero and counts[end] > (3 * inner_ties if tied or discrete else 1):
                    censoring[margins == levels[end]] = side
            if (
                censoring[margins == levels[0]] < 0
            ).any() and not tied:  # it may near its floor smoothly
                censoring[margins < 0.999 * levels[0]] = -1.0
        margins = np.where(finite, margins - centre, 0.0)
        size = max(_size(margins[~ignored]), 1e-150)
        return cls(sites, margins, failed, censoring, size, step, centre, ignored, discrete)

    def of_part(self, margins: Array) -> "Observations":
        """At the same calls. Those that gave this part no value are left out."""
        missing = np.isnan(margins)
        margins = np.where(missing, np.inf, margins)
        seen = self.of(self.sites, margins, self.discrete, self.ignored | missing)
        return replace(seen, noisy=self.noisy)

    def misclassified(self, predicted: Array) -> float:
        """The share of the calls that these margins put on the wrong side."""
        return float(np.mean(((predicted <= 0) != self.failed)[~self.ignored]))

    def __len__(self) -> int:
        return len(self.margins)
