"""All that the learner keeps from one round to the next, and what one fit makes of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tailcast.estimators.active_learning.audit import (
    AuditPlan,
    AuditRound,
    CorrectedEstimate,
    corrected_estimate,
)
from tailcast.estimators.active_learning.calibration import Calibration
from tailcast.estimators.active_learning.importance_density import ImportanceDensity
from tailcast.estimators.active_learning.lagged import LaggedRound
from tailcast.estimators.active_learning.policy import Action, Budget, GiveUp, is_blind
from tailcast.estimators.active_learning.population import Population
from tailcast.estimators.active_learning.posterior import Posterior
from tailcast.estimators.active_learning.settings import AUDIT
from tailcast.estimators.active_learning.training_set import TrainingSet
from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import Simulate, Stream, UQProblem, generator
from tailcast.estimators.design_points.event_parts import EventParts
from tailcast.estimators.design_points.far_failures import FarFailures
from tailcast.estimators.design_points.hlrf import DesignPoint
from tailcast.estimators.design_points.scouts import Scouting
from tailcast.job.distributions.laws import Array
from tailcast.job.schema.methods import Metamodel
from tailcast.surrogates.features import Features
from tailcast.surrogates.observations import Observations
from tailcast.surrogates.parts import Parts
from tailcast.surrogates.regression import Regressions
from tailcast.surrogates.structure import Structure
from tailcast.surrogates.system import Fitter


class Stage(IntEnum):
    """Each has a random stream of its own in each round, so that a change to one moves no other's
    points. The numbers are fixed, as stored calls depend on them.
    """

    DESIGN = 0
    FIT = 1
    POPULATION = 2
    LEARN = 3
    SCOUT = 4
    DESCEND = 5
    PROBE = 6
    AUDIT = 7
    HANDOVER = 8
    REPORT = 9  # no call depends on it
    SCREEN = 10


class Probe(NamedTuple):
    design_point: int  # its index
    points: Array


@dataclass
class Exploration:
    """What the scouts have shown. Rows are those of the training set."""

    # Failures that the search for a subspace met. They are the first scouts, so none is forgotten:
    met_before: list[Array] = field(default_factory=list)
    calls_before: int = 0  # of that search
    scouts: int = 0
    crashed: int = 0
    predicted_rows: list[int] = field(default_factory=list)  # failed just as the surrogate said
    failure_rows: list[int] = field(default_factory=list)  # failed otherwise
    surprises: list[int] = field(default_factory=list)  # since the last fit, which called them safe
    # Far calls that the surrogate did not predict. They may bend it where it matters.
    far_rows: set[int] = field(default_factory=set)
    stride: float = 1.0  # how far out they go; it shrinks while most of them crash
    far_failures: FarFailures = field(default_factory=FarFailures)
    unbounded: int = 0  # far failures that could not be bounded, but led to a known mode
    rounds: float = 0.0  # at the present distance; one with a surprise counts for less
    reflected: bool = False
    went_deep: bool = False
    finished: Scouting | None = None  # what they rule out, once no more are wanted

    @property
    def wild(self) -> bool:
        """The model fails far out in ways that do not matter, so scouts stay nearer."""
        return self.far_failures.safe_radius < math.inf


@dataclass
class Earlier:
    """What is known of `problem.earlier`. The training set may hold only some of its `rows`."""

    scores: Array = field(default_factory=lambda: np.empty(0))
    rows: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    predicted: list[int] = field(default_factory=list)  # failed just as the other calls say
    odd_rows: list[int] = field(default_factory=list)  # of the training set: failed against them


@dataclass
class NewModes:
    """What following the unexplained failures has shown."""

    design_points: list[DesignPoint] = field(default_factory=list)
    probes_left: dict[int, int] = field(default_factory=dict)  # by design point
    starts: set[int] = field(default_factory=set)  # the rows that descents began at
    descended: set[int] = field(default_factory=set)  # the rows that they made
    suspects: list[int] = field(default_factory=list)  # earlier failures that the fit finds odd
    joined: set[int] = field(default_factory=set)  # the failures that lie in a known mode
    unmeasured: bool = False  # a descent found no slope to follow
    # The failures that were found slight, each with the probability that it was held against:
    set_aside: dict[int, float] = field(default_factory=dict)
    cut_short: bool = False  # the budget ended during one
    earned: int = 0  # calls, for the learning budget

    def followed(self, failures: set[int]) -> bool:
        """Whether the mode of these rows was. Modes overlap far out, so one call is no proof."""
        descended = len(failures & self.descended) > len(failures) / 2
        return descended or bool(failures & self.starts) or len(failures & self.joined) >= 3


@dataclass(frozen=True)
class Fit:
    """One round's surrogate. It has no `density` or `plan` if it finds failure nowhere."""

    observations: Observations
    posterior: Posterior
    density: ImportanceDensity | None = None
    plan: AuditPlan | None = None
    ready: bool = True  # to scout and audit
    # The calls that it asks for before any other:
    failure_to_follow: bool = False
    probe: Probe | None = None
    trials: Array = field(default_factory=lambda: np.empty(0))
    scouts: Array = field(default_factory=lambda: np.empty(0))

    @property
    def population(self) -> Population | None:
        return self.plan.population if self.plan else None

    @property
    def jumps(self) -> bool:
        """The values do not show where the boundary is."""
        left_out = self.posterior.system.left_out
        return self.observations.misclassified(left_out) > AUDIT.misclassified

    @property
    def audit_plan(self) -> AuditPlan:
        """With the uncertainty of a jump's place, which no learning would remove."""
        assert self.plan
        return replace(self.plan, log_error=AUDIT.jump_log_error) if self.jumps else self.plan


@dataclass
class State:
    problem: UQProblem
    simulate: Simulate
    options: Metamodel
    features: Features
    fitter: Fitter
    new_fitter: Callable[[], Fitter]  # of a single output
    training: TrainingSet
    bound: float  # failure is score <= bound; for a quantile, the latest guess
    exploration: Exploration = field(default_factory=Exploration)
    earlier: Earlier = field(default_factory=Earlier)
    new_modes: NewModes = field(default_factory=NewModes)
    calibration: Calibration = field(default_factory=Calibration)
    audits: list[AuditRound] = field(default_factory=list)
    audited_scores: list[Array] = field(default_factory=list)  # predicted, and simulated
    variances: list[tuple[int, float]] = field(default_factory=list)  # see `learned_enough`
    fit: Fit | None = None
    outdated: bool = False  # a new mode calls for a new fit, however many calls were made
    density: ImportanceDensity | None = None  # the latest one that found failure
    searched: ImportanceDensity | None = None  # by the last run of splitting on the surrogate
    fitted_at: int = 0  # the calls when `fit` was made
    searched_at: int = 0  # the calls at that time; 0 to search afresh
    trimmed_at: int = 0  # the calls when a quantile's guess was last finely adjusted
    trial_rounds: int = 0
    lagged: list[LaggedRound] = field(default_factory=list)  # under way, the oldest first
    last_action: Action | None = None
    gave_up: GiveUp | None = None
    streams: dict[tuple[Stage, int], np.random.Generator] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: UQProblem, simulate: Simulate, options: Metamodel) -> Self:
        rng, family = generator(problem.stream(Stream.SURROGATE, Stage.FIT)), options.family
        limit_state, parts = LimitState.of(simulate, problem.sign), EventParts.of(problem)

        def new_fitter() -> Fitter:
            return Structure(rng) if family == "kriging" else Regressions(family)

        return cls(
            problem,
            simulate,
            options,
            Features(problem.space, problem.earlier.offsets.shape[1] if problem.earlier else 0),
            Parts(parts.modes, new_fitter) if parts else new_fitter(),
            new_fitter,
            TrainingSet(limit_state, problem.space.dimension, parts),
            problem.event.bound if problem.event else math.nan,
        )

    def rng(self, stage: Stage) -> np.random.Generator:
        """This stage's stream for the present round of calls."""
        if (key := (stage, self.training.rounds)) not in self.streams:
            self.streams[key] = generator(self.problem.stream(Stream.SURROGATE, *key))
        return self.streams[key]

    @property
    def budget(self) -> Budget:
        problem, made = self.problem, len(self.training)
        left, earned = problem.calls_left(self.simulate), self.new_modes.earned
        earned += self.exploration.scouts * self.exploration.wild  # they teach it little
        left -= sum(len(one.points) for one in self.lagged)
        # A surrogate that no fresh call has tried may be far worse than it thinks.
        audit = 2 * self.options.at_once * (self.hurried and self.training.rounds > 1)
        calls = made, max(left, 0), problem.max_calls
        return Budget(problem.space.dimension, *calls, earned, audit, self.training.given)

    @property
    def hurried(self) -> bool:
        """The wait matters more than the calls."""
        return self.options.prefer == "time"

    @property
    def failure_points(self) -> Array:
        training = self.training
        return training.points[(training.scores <= self.bound) & training.own_constants]

    @property
    def audit_calls(self) -> int:
        return sum(audit.calls for audit in self.audits)

    @property
    def least_audit(self) -> int:
        """With fewer calls than this, an audit has checked nothing."""
        share = math.ceil(self.learning_calls / AUDIT.learning_calls_each)
        return min(max(share, AUDIT.fewest_calls), AUDIT.ample_calls)

    @property
    def learning_calls(self) -> int:
        return len(self.training) - self.exploration.scouts - self.audit_calls

    @property
    def batch(self) -> int:
        """Long runs take larger steps, which saves arithmetic and costs few calls."""
        most = 24 + self.problem.space.dimension // 4
        valued = len(self.training.points) - self.training.given - self.exploration.scouts
        if self.hurried:
            return max(self.options.at_once, min(valued // 3, 2 * most))
        return max(self.options.at_once, min(valued // 8, most))

    @property
    def audit_batch(self) -> int:
        learning, growth = (4, 1) if self.hurried else (16, 10)
        later = min(self.audit_calls // growth, 2000)
        return max(self.options.at_once, self.learning_calls // learning, later)

    def blind(self, fit: Fit) -> bool:
        censored = bool(fit.observations.censoring.all())
        return not len(self.failure_points) and is_blind(
            self.budget, self.exploration.scouts, censored
        )

    def audit_wanted(self, fit: Fit) -> bool:
        """Even if none was asked for: a smooth fit misplaces a step, and is sure of it."""
        seen = fit.observations
        inexact = seen.step or seen.censoring.any() or len(self.training.crashed) or fit.jumps
        return bool(self.options.audit or self.audits or inexact or self.problem.noisy)

    def corrected(self, fit: Fit) -> CorrectedEstimate | None:
        if not (self.audits and fit.plan):
            return None
        signs_only = np.mean(fit.observations.censoring != 0) > 0.9
        hardness = AUDIT.hardest if signs_only else self.learning_calls / AUDIT.easy_calls
        # Another value's audit counts by the share that the two events have in common.
        own = fit.plan.population.probability
        shared = sum(n * min(p, own) / max(p, own) for p, n in self.problem.other_audits)
        return corrected_estimate(
            self.audits, fit.audit_plan, hardness, self.problem.confidence, shared
        )

    def start_over(self) -> None:
        """A new mode voids the audits, and all that was known of where failure lies."""
        self.audits, self.variances, self.searched_at, self.outdated = [], [], 0, True
