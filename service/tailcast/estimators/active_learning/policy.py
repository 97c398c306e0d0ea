"""What the learner does next. These are pure functions of a few numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from tailcast.estimators.active_learning.settings import AUDIT, POLICY, SCOUTS, PolicySettings


class Action(Enum):
    FOLLOW = auto()  # find the mode of a failure that the surrogate does not explain
    PROBE = auto()  # call beyond such a mode's design point, where the surrogate sees safety
    LEARN = auto()  # call where the acquisition function is highest
    SEARCH = auto()  # the surrogate sees no failure: call near the least safe calls
    TRY = auto()  # call where a criterion that seems too improbable comes nearest to failing
    SCOUT = auto()  # call far out, for modes that the surrogate has no sign of
    CHECK_LIKELY = auto()  # a few plain calls, as the surrogate finds failure likely
    AUDIT = auto()  # call at random, to correct the surrogate's probability


class GiveUp(StrEnum):
    """Why another method should take over. Each names one of `auto`'s routes."""

    LIKELY = auto()  # plain sampling is cheaper
    UNSEEN = auto()  # no call has failed
    CRASHED = auto()  # calls crash where failure is plausible
    ROUGH = auto()  # the surrogate stays too poor to pay
    MISLED = auto()  # other jobs' calls give a poor surrogate, so it should start without them
    UNFIT = auto()  # no surrogate can be fitted


@dataclass(frozen=True)
class Budget:
    dimension: int
    made: int  # the learner's calls
    left: int  # the job's
    total: int
    earned: int = 0  # by new modes
    audit_round: int = 0  # an audit of so many calls is no longer a wait than more learning
    given: int = 0  # calls that it learns from besides

    @property
    def can_follow(self) -> bool:
        """There is room for a descent's first gradient, and for a probe."""
        return self.left > self.dimension + SCOUTS.probe_calls

    def scaled(self, calls: tuple[int, int]) -> int:
        return calls[0] + calls[1] * self.dimension

    def for_learning(self, settings: PolicySettings = POLICY) -> int:
        """The calls after which a surrogate that is still poor will not pay."""
        earned = min(self.earned, self.scaled(settings.most_earned))
        return self.scaled(settings.learning_budget) + earned


@dataclass(frozen=True, kw_only=True)
class Situation:
    """All that the policy knows. Variances are those of one audit call, over P^2."""

    budget: Budget
    ready: bool  # to scout and audit: see `learned_enough`
    probability: float | None  # the surrogate's, or None if it finds failure plausible nowhere
    planned_variance: float = 0.0  # by the surrogate
    expected_variance: float = 0.0  # the lesser of the last two rounds' planned ones
    audited_variance: float = 0.0  # by the audit so far
    failure_seen: bool = True
    blind: bool = False  # see `is_blind`
    failure_to_follow: bool = False
    probe_wanted: bool = False
    trials_wanted: bool = False
    scouts_wanted: bool = False
    audit_wanted: bool = True
    all_censored: bool = False  # every call gave only a bound on the margin
    crashes_nearby: bool = False  # where failure is plausible


def next_action(now: Situation, settings: PolicySettings = POLICY) -> Action | GiveUp:
    blind, can_hand_over = now.blind, now.budget.left > settings.handover_calls
    if now.budget.can_follow and (now.failure_to_follow or now.probe_wanted):
        return Action.FOLLOW if now.failure_to_follow else Action.PROBE
    is_likely = (now.probability or 0.0) > settings.likely
    if now.ready and not blind and is_likely and not now.budget.given:  # a free surrogate pays
        return Action.CHECK_LIKELY
    if now.trials_wanted:
        return Action.TRY
    if now.scouts_wanted:
        return Action.SCOUT
    if now.probability is None:
        if now.failure_seen:
            return GiveUp.ROUGH
        return Action.SEARCH if can_hand_over and not blind else GiveUp.UNSEEN
    if blind and (now.ready or now.all_censored):
        return GiveUp.CRASHED if now.crashes_nearby else GiveUp.UNSEEN
    rough = max(now.expected_variance, now.audited_variance / 2) > settings.rough_variance
    ample = now.budget.given >= now.budget.for_learning(settings)
    if rough and can_hand_over and ample and now.budget.made >= AUDIT.fewest_calls:
        return GiveUp.MISLED
    if rough and can_hand_over and now.budget.made >= now.budget.for_learning(settings):
        return GiveUp.ROUGH
    # An audit keeps every round, so one under a passing bad fit would spoil it for long.
    lapse = can_hand_over and now.planned_variance > 2 * settings.rough_variance
    return Action.AUDIT if now.ready and now.audit_wanted and not lapse else Action.LEARN


def is_blind(budget: Budget, scouts: int, all_censored: bool) -> bool:
    """For a job with no failure so far: whether its values are not leading to one."""
    return all_censored or budget.made - scouts > budget.scaled(POLICY.search_budget)


def learned_enough(
    budget: Budget,
    variance: float,
    history: Sequence[tuple[int, float]],
    slack: float = 1.0,
    settings: PolicySettings = POLICY,
) -> bool:
    """Whether to scout and audit, as more learning would not pay or the budget is ending.

    An audit needs `100 * variance` calls for an error of 10%. `history` has the variance after
    each earlier number of calls. A `slack` above 1 accepts so many times the variance.
    """
    wrap_up = min(max(AUDIT.fewest_calls, budget.total // 3), settings.wrap_up_calls)
    if budget.made >= budget.for_learning(settings) or budget.left <= wrap_up:
        return True
    share = settings.audit_share * (budget.made + budget.given)
    if 100 * variance <= slack * max(share, budget.audit_round):
        return True
    # Noise or a jump sets a floor. An audit's calls teach nearly as much, so it starts there.
    earlier = [then for made, then in history if made <= settings.stall * budget.made]
    stalled = settings.stall * min(earlier, default=math.inf) < variance
    usable = variance < slack * settings.rough_variance / 2
    return stalled and usable and budget.made >= 40 + budget.dimension
