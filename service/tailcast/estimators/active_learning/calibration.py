"""A surrogate's errors on fresh calls, which show how far its own uncertainty can be believed."""

import math

import numpy as np

from tailcast.estimators.active_learning.posterior import Posterior
from tailcast.estimators.active_learning.settings import POSTERIOR
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.observations import Observations


class Calibration:
    def __init__(self) -> None:
        self._errors: list[float] = []  # in its own standard deviations
        self._gross_errors: list[float] = []  # from the first audit on, as distances, or else 0

    def add(
        self,
        posterior: Posterior,
        observations: Observations,
        points: Array,
        margins: Array,
        audit: bool,
    ) -> None:
        system, points = posterior.system, points[~np.isnan(margins)]
        margins = margins[~np.isnan(margins)]
        means, stds = system.predict(posterior.features(points))
        warped = np.array([piece.warp(np.nan_to_num(margins))[0] for piece in system.pieces])
        errors = system.combine((means - warped) / stds)
        bounds = observations.margins[observations.censoring != 0]
        exact = np.isfinite(margins) & ~np.isin(margins, bounds) & (observations.step == 0)
        # A bound or a rounded value shows an error only where it has the unexpected sign.
        signs = np.where(margins > 0, -1, 1) * system.combine(means / stds)
        errors = np.where(exact, errors, np.where(signs > 0, np.hypot(signs, 1), 0.8))
        self._errors += errors.tolist()
        if audit or self._gross_errors:  # later calls may show that it has mended
            slopes = np.array([[piece.slope + 1e-300] for piece in system.pieces])
            predicted, met = system.combine(means / slopes), system.combine(warped / slopes)
            near = exact & (np.minimum(np.abs(predicted), np.abs(met)) < 1)
            gaps = np.minimum(np.abs(system.combine((means - warped) / slopes)), 1)
            gross = near & (np.abs(errors) > max(POSTERIOR.gross_error, posterior.sure))
            self._gross_errors += np.where(gross, gaps, 0.0).tolist()

    def std_inflation(self, calls: int) -> float:
        """The root mean square of the latest standardised errors, and a little more. The `calls`
        leave out scouts, which add no error, and would bring the first fits' errors back.
        """
        recent = np.minimum(np.square(self._errors[-max(8, calls // 5) :] or [0.0]), 25)
        return 1.1 * max(math.sqrt(recent.mean()), 1.0)

    @property
    def blur(self) -> float:
        """Exact pieces may be joined wrongly, as across a jump. No multiple of their standard
        deviations, which are nearly zero, would allow for that.
        """
        return math.sqrt(np.mean(np.square(self._gross_errors[-POSTERIOR.remembered :] or [0.0])))
