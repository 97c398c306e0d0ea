"""What the learner does next, in each situation."""

from dataclasses import replace

import pytest

from tailcast.estimators.active_learning.policy import (
    Action,
    Budget,
    GiveUp,
    Situation,
    is_blind,
    learned_enough,
    next_action,
)
from tailcast.estimators.active_learning.settings import POLICY
from tailcast.estimators.methods.auto import ROUTES

EARLY = Budget(dimension=5, made=40, left=10_000, total=10_040)
SPENT = replace(EARLY, made=EARLY.for_learning())
LEARNING = Situation(budget=EARLY, ready=False, probability=1e-6)
READY = replace(LEARNING, ready=True)
NOTHING_SEEN = replace(READY, probability=None, failure_seen=False)
POOR = replace(READY, budget=SPENT, expected_variance=2 * POLICY.rough_variance)
CASES = {
    "uncertain": (LEARNING, Action.LEARN),
    "learned": (READY, Action.AUDIT),
    "learned, but the latest fit is poor": (
        replace(READY, planned_variance=3 * POLICY.rough_variance),
        Action.LEARN,
    ),
    "learned, and no audit is wanted": (replace(READY, audit_wanted=False), Action.LEARN),
    "scouts come before an audit": (replace(READY, scouts_wanted=True), Action.SCOUT),
    "and trials of minor criteria before those": (
        replace(READY, scouts_wanted=True, trials_wanted=True),
        Action.TRY,
    ),
    "a probe comes before scouts": (
        replace(READY, scouts_wanted=True, probe_wanted=True),
        Action.PROBE,
    ),
    "an unexplained failure comes first": (
        replace(POOR, scouts_wanted=True, probe_wanted=True, failure_to_follow=True),
        Action.FOLLOW,
    ),
    "unless no gradient fits in the budget": (
        replace(READY, budget=replace(EARLY, left=5), failure_to_follow=True),
        Action.AUDIT,
    ),
    "likely by the surrogate": (
        replace(READY, probability=0.4, scouts_wanted=True),
        Action.CHECK_LIKELY,
    ),
    "likely by a surrogate that is still learning": (
        replace(LEARNING, probability=0.4),
        Action.LEARN,
    ),
    "no failure yet": (NOTHING_SEEN, Action.SEARCH),
    "no failure, after a search": (replace(NOTHING_SEEN, blind=True), GiveUp.UNSEEN),
    "but scouts go out first": (
        replace(NOTHING_SEEN, blind=True, scouts_wanted=True),
        Action.SCOUT,
    ),
    "crashes where the surrogate sees failure": (
        replace(READY, failure_seen=False, blind=True, crashes_nearby=True),
        GiveUp.CRASHED,
    ),
    "a failure where the surrogate sees none": (replace(READY, probability=None), GiveUp.ROUGH),
    "poor on ample stored calls": (
        replace(POOR, budget=replace(EARLY, made=8, given=EARLY.for_learning())),
        GiveUp.MISLED,
    ),
    "poor after its learning budget": (POOR, GiveUp.ROUGH),
    "poor by its audit": (replace(READY, budget=SPENT, audited_variance=100.0), GiveUp.ROUGH),
    "poor, but new modes have earned calls": (
        replace(POOR, budget=replace(SPENT, earned=30)),
        Action.AUDIT,
    ),
    "poor, with too few calls for another method": (
        replace(POOR, budget=replace(SPENT, left=POLICY.handover_calls)),
        Action.AUDIT,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_next_action(case):
    situation, action = CASES[case]
    assert next_action(situation) is action


def test_each_reason_to_give_up_has_a_route():
    assert set(GiveUp) <= set(ROUTES)


def test_learning_ends_when_an_audit_would_add_its_share_of_the_calls():
    even = POLICY.audit_share * EARLY.made / 100
    assert learned_enough(EARLY, 0.99 * even, [])
    assert not learned_enough(EARLY, 1.01 * even, [])
    assert learned_enough(EARLY, 1.01 * even, [], slack=2)


def test_learning_ends_when_the_variance_stops_falling():
    later = replace(EARLY, made=100)
    assert learned_enough(later, 1.0, [(50, 1.1)])
    assert not learned_enough(later, 1.0, [(50, 10.0), (90, 1.1)])
    assert not learned_enough(later, 10.0, [(50, 11.0)])  # an audit would take a thousand calls


def test_learning_ends_with_its_own_budget_or_near_the_end_of_the_jobs():
    assert learned_enough(SPENT, 1e3, [])
    assert learned_enough(Budget(dimension=5, made=60, left=30, total=90), 1e3, [])
    assert not learned_enough(Budget(dimension=5, made=59, left=31, total=90), 1e3, [])


def test_scouts_do_not_count_towards_the_search_for_a_first_failure():
    long = replace(EARLY, made=EARLY.scaled(POLICY.search_budget) + 10)
    assert is_blind(long, scouts=0, all_censored=False)
    assert not is_blind(long, scouts=10, all_censored=False)
    assert is_blind(EARLY, scouts=0, all_censored=True)
