"""Which hidden modes the scouts meet."""

import math

import numpy as np
import pytest
from scipy import stats

from support import (
    SIGMAS,
)
from tailcast.estimators.design_points.scouts import Scouting, Shapes


def scouts(dimension, rng, shapes=Shapes.FLAT):
    origin = np.zeros((1, dimension))
    return Scouting(5.0, origin, lambda u: np.ones(len(u)), rng, shapes=shapes).scouts()


@pytest.mark.parametrize("dimension", [2, 7, 100])
def test_scouts_meet_as_many_half_spaces_as_they_claim(dimension):
    rng, cleared = np.random.default_rng(0), np.zeros((1, dimension))

    def scouting():
        return Scouting(5.0, cleared, lambda points: np.ones(len(points)), rng, (), Shapes.FLAT)

    cleared = scouting().scouts()
    directions = stats.uniform_direction(dimension).rvs(3000, rng)
    missed = np.mean((directions @ cleared.T).max(axis=1) < 5)
    assert missed < scouting().left_open + SIGMAS * math.sqrt(0.05 / 2000) < 0.1
    assert len(cleared) < 40


def test_scouts_look_opposite_a_known_mode():
    """Pairs of opposite scouts that both avoid a known mode would also avoid its mirror image."""
    rng = np.random.default_rng(0)
    for direction in stats.uniform_direction(15).rvs(10, rng):
        origin, known = np.zeros((1, 15)), [4 * direction]
        scouting = Scouting(
            4.3, origin, lambda u, a=direction: 1.0 * (u @ a < 4), rng, known, Shapes.FLAT
        )
        assert (scouting.scouts() @ direction).min() < -4.3


def test_scouts_for_curved_modes_miss_fewer_bowls():
    rng = np.random.default_rng(0)

    def missed(shapes):
        v, w = np.linalg.qr(rng.standard_normal((2000, 20, 2)))[0].T.swapaxes(1, 2)
        far = scouts(20, rng, shapes).T
        return ((v @ far - 0.2 * (w @ far) ** 2).max(axis=1) < 4.7).astype(float)

    flat, curved = missed(Shapes.FLAT), missed(Shapes.CURVED)
    assert flat.mean() - curved.mean() > SIGMAS * np.hypot(stats.sem(flat), stats.sem(curved))


def test_scouts_give_no_ties_that_would_pass_for_rounding():
    far = scouts(6, np.random.default_rng(0))
    assert len(np.unique(far[:, 0])) == len(far)


def test_scouts_for_aligned_modes_meet_a_bowl_that_bends_along_two_inputs():
    """Scouts with every input at an extreme all lie beside it."""
    rng, met = np.random.default_rng(0), []
    for _ in range(20):
        own, first, second = scouts(20, rng, Shapes.ALIGNED).T[rng.permutation(20)[:3]]
        met.append((4.2 - own + 0.2 * first**2 + 0.2 * second**2).min() < 0)
    assert sum(met) >= stats.binom.ppf(0.001, len(met), 0.95)


def test_calls_that_rule_little_out_do_not_reassure():
    rng = np.random.default_rng(0)
    none = Scouting(5.0, np.zeros((1, 20)), lambda u: np.ones(len(u)), rng)
    enough = Scouting(5.0, none.scouts(), lambda u: np.ones(len(u)), rng)
    assert none.sentence(0, 3e-6).startswith("The calls do not rule out")
    assert "the calls would have found it" in enough.sentence(48, 3e-6)
