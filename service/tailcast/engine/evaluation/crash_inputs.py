"""Which inputs set the calls with no value apart from the others."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from tailcast.job.distributions.laws import Array
from tailcast.job.space import Space
from tailcast_workers.variables import variable_of

MOST_NAMED = 3
MOST_COMPARED = 1000  # rows of each kind
FALSE_ALARM = 0.01  # the chance of naming an input, when calls lose their value at random
MOST_WITHIN = 2 / 3  # a limit that more of the other calls meet says too little


def marks(space: Space, lost_points: Array, good_points: Array, most_rows: int) -> list[str]:
    """Limits on single inputs that all the lost calls meet, and few others do, as phrases.

    A method may send all of its calls to one side, so a limit must also be rare under the inputs'
    own distributions. Each further one is judged among the rows that meet the earlier ones.
    """
    if not (space.dimension and len(good_points)):
        return []
    random, count = np.random.default_rng(0), min(most_rows, MOST_COMPARED)
    good_points = random.permutation(good_points)[:count]
    drawn = random.choice(good_points, count)  # for a curve's value, which is their last column
    drawn[:, : space.dimension] = random.standard_normal((count, space.dimension))
    lost = space.to_inputs(np.unique(lost_points, axis=0))
    low, high = lost.min(axis=0), lost.max(axis=0)
    is_text = np.array([variable_of(name) in space.row.choices for name in space.names])
    groups = [_within(space.to_inputs(rows), low, high, is_text) for rows in (good_points, drawn)]
    found: list[str] = []
    while len(found) < MOST_NAMED:
        chances = np.maximum(*(_log_chance(within, len(lost)) for within in groups))
        if chances[best := int(chances.argmin())] > np.log(FALSE_ALARM / len(chances)):
            break
        is_low, at = divmod(best, len(space.names))
        name, limit = space.names[at], (high if is_low else low)[at]
        if is_text[at]:
            found.append(f"{name} is {space.row.choices[name][int(limit)]}")
        else:
            found.append(f"{name} is about {limit:.4g} or {'less' if is_low else 'more'}")
        groups = [within[within[:, best]] for within in groups]
    return found


def _within(rows: Array, low: Array, high: Array, is_text: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A column for each lower limit, and then for each upper one. Texts have no order."""
    above, below = ~(rows < low), ~(rows > high)
    same = above & below | (low != high)
    return np.hstack([np.where(is_text, same, above), np.where(is_text, same, below)])


def _log_chance(within: NDArray[np.bool_], lost: int) -> Array:
    """That all the lost calls would meet each limit, were they picked at random (Fisher's test)."""
    some, rows = within.sum(axis=0), len(within)
    chance = gammaln(some + lost + 1) - gammaln(some + 1) - gammaln(rows + lost + 1)
    return np.where(some <= MOST_WITHIN * rows, chance + gammaln(rows + 1), 0.0)
