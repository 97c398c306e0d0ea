"""Finds the pieces of a margin, by sharing the calls among several krigings.

One kriging cannot follow `min(a, 1000 * b)`, but two can, each exactly. A call shows the value of
one piece, and bounds the others. Calls move to the piece that predicts them best, and pieces are
born, split and merged whenever that raises the evidence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from tailcast.job.distributions.laws import Array
from tailcast.surrogates.kriging import Kriging
from tailcast.surrogates.observations import Mask, Observations
from tailcast.surrogates.planes import two_planes
from tailcast.surrogates.system import System, combine

Owners = NDArray[np.intp]
NO_PIECE = -1
MAX_PIECES = 10  # the last two are kept for unexplained
PIECE_COST = 4.0  # in log evidence
FREEDOM = 4  # calls are judged by Student's law, for a wrong piece is far too sure of itself
OUTLYING = 4.0  # standard deviations
# As a distance in u. A small error shows no new piece, however sure the fit was:
LEAST_STD = 0.05
# A piece with no values may be a jump. Equal limits on both sides put that midway between calls,
# where the margins would push it towards the smaller ones. They are this share of a usual margin.
JUMP = 0.25
RETRY_GROWTH = 1.3  # the growth in calls after which all the rival layouts are tried again


@dataclass(frozen=True)
class Layout:
    observations: Observations
    owners: Owners
    mode_of: Sequence[int]  # for each piece
    fits: Sequence[Kriging]  # to each piece's own values

    @cached_property
    def modes(self) -> list[list[int]]:
        labels = dict.fromkeys(self.mode_of)
        return [[i for i, mode in enumerate(self.mode_of) if mode == label] for label in labels]

    def members(self, piece: int) -> Mask:
        members: Mask = (self.owners == piece) & (self.observations.censoring == 0)
        return members

    def key(self, piece: int) -> bytes:
        """Equal keys give equal fits."""
        members = self.members(piece)
        return np.flatnonzero(members).tobytes() + self.observations.margins[members].tobytes()

    @cached_property
    def _predictions(self) -> tuple[Array, Array, Array, Array]:
        """For each piece and call: the margin, how far above it the call was, its density, and its
        surprise.
        """
        observations, rows = self.observations, []
        for piece, fit in enumerate(self.fits):
            members, (means, stds) = self.members(piece), np.empty((2, len(observations)))
            if members.any():
                means[members], stds[members] = fit.left_out()
            others = observations.sites.take(~members)
            means[~members], stds[~members] = fit.predict(others)
            values, slopes = fit.warp(observations.margins)
            z = (values - means) / stds
            density = np.log(slopes / stds + 1e-300) - (FREEDOM + 1) / 2 * np.log1p(z * z / FREEDOM)
            least_std = LEAST_STD * fit.slope if fit.slope < np.inf else 0.0
            surprise = (values - means) / np.hypot(stds, least_std)
            rows.append((fit.warp.inverse(means), z, density, surprise))
        margins, z, densities, surprises = np.array(rows).transpose(1, 0, 2)
        return margins, z, densities, surprises

    def surprises(self, owners: Owners) -> Array:
        """How far each call was above its owner's prediction, in standard deviations."""
        z = self._predictions[3][owners, np.arange(len(owners))]
        return np.where((owners == NO_PIECE) | (z * self.observations.censoring < 0), 0.0, z)

    def misfit(self, piece: int) -> float:
        """The sum of its relative errors, with each call left out."""
        margins = self.observations.margins
        errors = (self._predictions[0][piece] - margins) / (
            abs(margins) + 0.1 * self.observations.size
        )
        return float(np.minimum(np.abs(errors), 1)[self.members(piece)].sum())

    def likeliest_owners(self, free: Mask) -> Owners:
        """The `free` calls go to the piece that explains them best; others move if it is clear."""
        _, z, densities, _ = self._predictions
        sides, calls = self.observations.censoring, np.arange(len(self.owners))
        below = np.log(np.clip(stdtr(FREEDOM, z), 1e-300, 1 - 1e-16))  # the piece is below the call
        scores = np.empty_like(z)
        for mode in self.modes:
            all_below = below[mode].sum(axis=0)
            some_above = np.log(-np.expm1(all_below))
            exact = densities[mode] - below[mode] + all_below - some_above
            scores[mode] = np.where(sides == 0, exact, all_below)
        best = scores.argmax(axis=0)
        clear = (scores[best, calls] > scores[self.owners, calls] + 2) & (self.owners != NO_PIECE)
        return np.where(sides > 0, NO_PIECE, np.where(free | clear, best, self.owners))

    @cached_property
    def pieces(self) -> list[Kriging]:
        """The fits, held within the bounds that the other pieces' calls set."""
        observations, z = self.observations, self._predictions[1]
        owned, exact = self.owners != NO_PIECE, observations.censoring == 0
        unowned = (observations.censoring > 0) & ~observations.ignored
        owner_modes = np.where(owned, np.array(self.mode_of)[self.owners], NO_PIECE)
        pieces = {}
        for mode in self.modes:
            ours = owner_modes == self.mode_of[mode[0]]
            holds_up = np.array(mode)[z[mode].argmin(axis=0)]  # one piece is enough to be above
            for piece in mode:
                above = ~ours & (holds_up == piece) & ((owned & exact) | unowned)
                sides = np.where(ours & ~self.members(piece), -1.0, above)
                limits = observations.margins
                if observations.step:  # a rounded value is noisy, but its sign is not
                    sides = np.where(self.members(piece), 1.0 - 2 * observations.failed, sides)
                    limits = np.where(
                        self.members(piece), 0.0, limits - sides * observations.step / 2
                    )
                if not self.members(piece).any():
                    shown = (sides < 0) == observations.failed
                    limits = np.where(shown, sides * JUMP * observations.size, limits)
                rows = sides != 0
                sites = observations.sites.take(rows)
                pieces[piece] = self.fits[piece].bounded(sites, limits[rows], sides[rows])
        return [pieces[piece] for piece in range(len(pieces))]

    @property
    def evidence(self) -> float:
        return sum(piece.evidence - PIECE_COST for piece in self.pieces)

    def system(self) -> System:
        left_out = combine(self.modes, self._predictions[0])
        return System(self.pieces, self.modes, self.owners, left_out)


def _without_value(observations: Observations) -> Mask:
    return (observations.censoring > 0) | observations.ignored


class Structure:
    """The best layout so far."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._layout: Layout | None = None
        self._whole: Kriging | None = None
        self._fits: dict[bytes, Kriging] = {}
        self._retried_at = self._guarded_until = 0
        self.unexplained = np.empty(0, dtype=np.intp)  # failures that no mode accounts for

    def fit(self, observations: Observations, surprises: Mask, settled: bool) -> System:
        """`surprises` marks new failures where the last fit was sure of safety. They wait for a
        mode of their own, as a fit would take them for a small bump. While the fit is `settled`,
        only a surprise makes it look for a better layout.
        """
        self._observations, self._fits, count = observations, {}, int(np.sum(~observations.ignored))
        self._afresh = not settled and count >= RETRY_GROWTH * self._retried_at
        if not (last := self._layout):
            layouts = [
                self._build(np.where(_without_value(observations), NO_PIECE, 0), [0], [None])
            ]
        else:
            if not self._afresh:
                self._fits = {last.key(piece): fit for piece, fit in enumerate(last.fits)}
            self.unexplained = last.system().unexplained(
                observations, np.r_[self.unexplained, np.flatnonzero(surprises)]
            )
            layouts = list(self._extended(last))
        layout = self._best(layouts)
        self._layout = self._best(list(self._rivals(layout)), layout)
        self._retried_at = count if self._afresh else self._retried_at
        system = self._layout.system()
        self.unexplained = system.unexplained(observations, self.unexplained)
        return system

    def _best(self, layouts: list[Layout], *settled: Layout) -> Layout:
        return max([*settled, *map(self._settle, layouts)], key=lambda one: one.evidence)

    def adopt(self, row: int) -> bool:
        """Give it a new mode, which is safe from merging until it has some calls. False if there
        is no room for one.
        """
        layout = self._layout
        if not layout or len(layout.fits) >= MAX_PIECES or row >= len(layout.owners):
            return False
        count, dimension = self._observations.sites.scores.shape
        self._guarded_until = count + min(dimension, 12) + 6
        self._layout = self._with_piece(layout, np.arange(count) == row, None)
        return True

    def release(self, row: int) -> None:
        self.unexplained = self.unexplained[self.unexplained != row]

    def _extended(self, last: Layout) -> Iterator[Layout]:
        """The last layout with the new calls, and with a new piece for those that surprise it."""
        observations, known = self._observations, len(last.owners)
        owners = np.r_[last.owners, np.full(len(observations) - known, NO_PIECE)]
        free = owners == NO_PIECE
        free[self.unexplained] = False
        foresight = Layout(
            observations, np.full(len(observations), NO_PIECE), last.mode_of, last.pieces
        )
        owners[free] = foresight.likeliest_owners(free)[free]
        owners[_without_value(observations)] = NO_PIECE
        yield self._build(owners, last.mode_of, last.fits)
        unfitted = Layout(observations, owners, last.mode_of, last.fits)
        yield from self._outliers(unfitted, free * foresight.surprises(owners))

    def _outliers(self, layout: Layout, surprises: Array) -> Iterator[Layout]:
        """Calls far below their piece may show another mode, and those far above another piece."""
        worst = int(np.abs(surprises).argmax())
        if len(layout.fits) < MAX_PIECES - 2 and abs(surprises[worst]) > OUTLYING:
            piece = int(layout.owners[worst])
            alike = (layout.owners == piece) & (surprises * np.sign(surprises[worst]) > OUTLYING)
            mode = layout.mode_of[piece] if surprises[worst] > 0 else None
            if alike.sum() > 1 or self._observations.failed[worst] or mode is not None:
                yield from self._split(layout, piece, alike, mode)

    def _split(self, layout: Layout, piece: int, calls: Mask, mode: int | None) -> Iterator[Layout]:
        """With hardly more calls than inputs, any piece is a plane once a few are taken from it.
        If those few made a piece of the same mode, it would bar failure everywhere.
        """
        dimension, members = self._observations.sites.scores.shape[1], layout.members(piece)
        spare = np.sum(members & ~calls) - dimension
        if mode is None or members.sum() <= dimension or spare >= min(dimension // 4, 6):
            yield self._with_piece(layout, calls, mode)

    def _build(
        self, owners: Owners, mode_of: Sequence[int], earlier: Sequence[Kriging | None]
    ) -> Layout:
        """Fit each piece to its calls. A piece with none is dropped."""
        observations, fits = self._observations, []
        kept = [piece for piece in range(len(mode_of)) if (owners == piece).any()] or [0]
        unfitted = Layout(observations, owners, mode_of, [])
        for piece in kept:
            if (key := unfitted.key(piece)) not in self._fits:
                members = unfitted.members(piece)
                own = observations.sites.take(members), observations.margins[members]
                afresh = self._afresh and len(self._fits) < len(kept)
                size, step, noisy = observations.size, observations.step, observations.noisy
                self._fits[key] = Kriging.fit(*own, size, step, earlier[piece], afresh, noisy)
            fits.append(self._fits[key])
        renumbered = np.where(owners == NO_PIECE, NO_PIECE, np.searchsorted(kept, owners))
        return Layout(observations, renumbered, [mode_of[piece] for piece in kept], fits)

    def _settle(self, layout: Layout) -> Layout:
        for _ in range(3 if len(layout.fits) > 1 else 0):
            owners = layout.likeliest_owners(free=np.zeros(len(layout.owners), dtype=bool))
            if np.array_equal(owners, layout.owners):
                break
            moved = self._build(owners, layout.mode_of, layout.fits)
            if moved.evidence <= layout.evidence:
                break
            layout = moved
        return layout

    def _with_piece(self, layout: Layout, calls: Mask, mode: int | None) -> Layout:
        """These calls move to a new piece, in this mode or in a new one."""
        mode_of = [*layout.mode_of, max(layout.mode_of) + 1 if mode is None else mode]
        owners = np.where(calls, len(layout.fits), layout.owners)
        return self._build(owners, mode_of, [*layout.fits, None])

    def _rivals(self, layout: Layout) -> Iterator[Layout]:
        observations, count = self._observations, len(layout.fits)
        dimension, surprises = observations.sites.scores.shape[1], layout.surprises(layout.owners)
        if self._afresh:
            yield from self._outliers(layout, surprises)
        if count < MAX_PIECES - 2 and (self._afresh or np.abs(surprises).max() > OUTLYING):
            misfits = [layout.misfit(piece) for piece in range(count)]
            members = layout.members(piece := int(np.argmax(misfits)))
            if members.sum() >= dimension + 6 and misfits[piece] > 0.05:
                own = observations.sites.scores[members], observations.margins[members]
                half, parallel = two_planes(*own, layout.fits[piece].gradients, self._rng)
                members[members] = half
                mode = layout.mode_of[piece] if parallel else None
                yield from self._split(layout, piece, members, mode)
        if count > 1 and len(observations) >= self._guarded_until:
            smallest = int(np.bincount(layout.owners[layout.owners != NO_PIECE]).argmin())
            if self._afresh or layout.members(smallest).sum() < dimension + 4:
                yield self._without(layout, smallest)
            if count > 2 and self._afresh:
                whole = self._build(np.minimum(layout.owners, 0), [0], [self._whole])
                self._whole = whole.fits[0]
                yield whole

    def _without(self, layout: Layout, piece: int) -> Layout:
        kept = [other for other in range(len(layout.fits)) if other != piece]
        orphans = layout.owners == piece
        owners = np.where(orphans, NO_PIECE, layout.owners - (layout.owners > piece))
        mode_of, fits = [layout.mode_of[p] for p in kept], [layout.fits[p] for p in kept]
        adopted = Layout(self._observations, owners, mode_of, fits).likeliest_owners(orphans)
        return self._build(adopted, mode_of, fits)
