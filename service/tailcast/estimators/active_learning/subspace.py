"""For a model with many inputs: the few directions in which the learner works.

    u = B v + (I - B B') xi

The learner picks v. The rest, xi, is drawn afresh for each call, so u is still standard normal, and
whatever the basis B leaves out is noise, which the audit measures. A poor basis costs calls, and
adds no bias. Scouts go far out across B, to look for a way to fail that it would hide.
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from tailcast.estimators.active_learning.report import UNFOLLOWED, UNSCOUTED, not_ruled_out
from tailcast.estimators.active_learning.settings import SCOUTS
from tailcast.estimators.core.protocol import Estimate, Response, Simulate, UQProblem, generator
from tailcast.estimators.core.through import Through
from tailcast.estimators.design_points.event_parts import columns_of
from tailcast.estimators.design_points.scouts import UNMEASURED_SHARE, Scouting
from tailcast.job.distributions.laws import Array
from tailcast.job.space import Space


@dataclass(frozen=True)
class Subspace:
    space: Space
    basis: Array  # its orthonormal columns are the directions
    scouting: Scouting  # across it
    scouts: int
    negligible: float  # the most that the scouts' failures add
    calls: int  # that it took to find
    cut_short: bool  # the budget left no calls for further scouts
    unfollowed: bool  # or for a failure that one of them met

    def reduced(self, problem: UQProblem, simulate: Simulate) -> tuple[UQProblem, Simulate]:
        """The same job, with v for its inputs."""
        basis, needs = self.basis, problem.of.needs if problem.of else ()

        async def respond(simulate: Simulate, points: Array) -> Response:
            others = np.array([_drawn_for(point, len(basis)) for point in points])
            whole = others + (points - others @ basis) @ basis.T
            response = await simulate.evaluate(whole)
            # The event's logic may name inputs, which the new space does not have.
            columns = columns_of(self.space, whole, response)
            return response._replace(outputs={n: columns[n].T for n in needs if n in columns})

        space = Space({"v": {"dist": "normal", "mean": 0, "std": 1, "size": basis.shape[1]}})
        reduced = replace(problem, space=space, noisy=True, earlier=None)
        return reduced, Through(simulate, respond)

    def lifted(self, estimate: Estimate, is_probability: bool) -> Estimate:
        """In terms of the job's own inputs, and with what the scouts across it left open."""
        found = {k: v for k, v in estimate.diagnostics.items() if k != "design_points"}
        found["subspace"] = {"directions": self.basis.shape[1], "calls": self.calls}
        interval, warnings = estimate.interval, estimate.warnings
        hidden, value = self.scouting.bound, estimate.value or 1.0
        # Planes that overstate the probability keep the scouts too near.
        left_open = self.scouting.left_open > SCOUTS.left_open or (
            is_probability and hidden > value
        )
        if unscouted := left_open and self.cut_short:
            warnings += (UNSCOUTED,) * (UNSCOUTED not in warnings)
        else:
            warnings += (not_ruled_out(0, self.scouts, hidden),) if left_open else ()
            hidden = min(hidden, value)
        if self.unfollowed:
            warnings += (UNFOLLOWED,) * (UNFOLLOWED not in warnings)
            hidden += UNMEASURED_SHARE * (estimate.value or 0) + self.scouting.largest_missed(0.01)
        if interval and is_probability:
            interval = interval[0], min(interval[1] + hidden + self.negligible, 1.0)
        failures = estimate.failures and estimate.failures.lifted(self.space, self.basis)
        return replace(
            estimate,
            interval=interval,
            settled=estimate.settled and not (unscouted or self.unfollowed),
            warnings=warnings,
            diagnostics=found,
            failures=failures or None,
        )


def _drawn_for(point: Array, dimension: int) -> Array:
    """Normals that depend on this point alone, so that the order of the calls does not matter."""
    seed = int.from_bytes(hashlib.blake2b(point.tobytes(), digest_size=16).digest())
    return generator(np.random.SeedSequence(seed)).standard_normal(dimension)
