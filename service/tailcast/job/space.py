"""The map from standard normal space, where estimators work, to the user's units."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.errors import JobError
from tailcast.job.distributions.copulas import Archimedean, StudentT
from tailcast.job.distributions.dependence import Copula, other_copula
from tailcast.job.distributions.hashing import seeds
from tailcast.job.distributions.laws import Array, Law, Normal
from tailcast.job.distributions.rows import drawn_apart, join_rows
from tailcast.job.distributions.variables import MAX_ELEMENTS, Earlier, Variable, read_variable
from tailcast.job.schema.sections import Dependence
from tailcast_workers.formula import KEYWORDS, Formula, FormulaError
from tailcast_workers.variables import Variables, variable_of

STANDARD = Normal(0, 1)
_hurried = ContextVar("hurried", default=False)


@contextmanager
def quick_checks() -> Iterator[None]:
    """A large copula is solved only when it is used, so that a request need not wait for it."""
    token = _hurried.set(True)
    try:
        yield
    finally:
        _hurried.reset(token)


def require_name(name: str, key: str) -> None:
    if not re.fullmatch(r"[^\W\d]\w*", name) or name in KEYWORDS:
        advice = "use letters, digits and _, start with a letter, and avoid and, or, not"
        raise JobError(f"'{name}' cannot be a name; {advice}", key)


class Space:
    """The job's inputs, in the order written.

    A *variable* is an entry of `[inputs]`. A *column* is one number of a call's row, so a vector
    has one for each element: `names` lists them. A *coordinate* is one number of a point u: `laws`
    lists them. Most coordinates belong to one column, and have its name and its distribution. The
    others are `indirect`, and standard normal: a field's terms, and the scores of conditional
    inputs and of those in a copula that is not Gaussian. Inputs drawn by rows share a coordinate.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        dependence: Dependence | None = None,
        folder: Path = Path(),
        last: Collection[str] = (),
        seed_coordinates: bool = False,
    ) -> None:
        """The other inputs do not depend on the coordinates of those that come `last`.

        A seed is a hash of the whole point, so that nothing can learn from it. It has a coordinate
        of its own only on request, or where there is no other.
        """
        self.variables = _read_variables(inputs, folder)
        variables = self.variables.values()
        self.names = tuple(column for one in variables for column in one.columns)
        self.integers = frozenset(one.name for one in variables if one.is_whole)
        choices = {one.name: one.choices for one in variables if one.choices}
        self.row = Variables(inputs=self.names, integers=self.integers, choices=choices)
        self.inputs = {
            column: element
            for one in variables
            if one.is_plain
            for column, element in zip(one.columns, one.elements, strict=True)
        }
        self.constants: dict[str, float] = {
            name: one.law for name, one in self.inputs.items() if isinstance(one.law, int | float)
        }
        self._tables, incomplete = join_rows(dependence.tables if dependence else [], self.inputs)
        self.by_rows = {name: rows.names for rows in self._tables for name in rows.names}
        self.indirect: set[str] = set()
        self.laws = self._coordinates(seed_coordinates) or self._coordinates(True)
        self.laws = dict(sorted(self.laws.items(), key=lambda item: item[0] in last))
        self.dimension = len(self.laws)
        self.coordinates: dict[str, list[int]] = {}  # of each random variable
        for at, name in enumerate(self.laws):
            self.coordinates.setdefault(variable_of(name), []).append(at)
        self._prepare_columns()
        self.seeds = [one.name for one in variables if one.is_seed]
        self._copula: Copula | None = None
        self._other_copula: StudentT | Archimedean | None = None
        self._pairs: Collection[frozenset[str]] | None = ()  # None where a matrix speaks of all
        if dependence and (dependence.matrix is not None or dependence.pairs is not None):
            self._join(dependence, [name for name in inputs if isinstance(inputs[name], Mapping)])
        numbers = {name: one for name, one in self.inputs.items() if name in self.variables}
        self.notes = [f"{one.name}: {note}" for one in variables for note in _notes(one)]
        self.warnings = [
            *(
                f"{one.name}: {text}"
                for one in variables
                for e in one.elements[:1]
                for text in e.warnings
            ),
            *incomplete,
            *drawn_apart(numbers, self._joined),
        ]
        self._require_possible()

    def _coordinates(self, of_seeds: bool) -> dict[str, Law]:
        laws: dict[str, Law] = {}
        for one in self.variables.values():
            if one.is_plain:
                own = zip(one.columns, one.elements, strict=True)
                laws |= {name: e.law for name, e in own if not isinstance(e.law, int | float)}
            elif not one.formula and (of_seeds or not one.is_seed):
                terms = range(one.expansion.terms if one.expansion else 0)
                names = [f"{one.name}[term {k + 1}]" for k in terms] or one.columns
                laws |= dict.fromkeys(names, STANDARD)
                self.indirect.update(names)
        for rows in self._tables:
            laws[rows.names[0]] = rows.law
            for name in rows.names[1:]:
                del laws[name]
        return laws

    def _prepare_columns(self) -> None:
        """Normal inputs and constants are mapped in one pass, and like inputs together."""
        self._column = column = {name: at for at, name in enumerate(self.names)}
        direct = {name: at for at, name in enumerate(self.laws) if name not in self.indirect}
        self._direct, self._random = list(direct.values()), [column[name] for name in direct]
        self._rearranged = bool(self.indirect) or tuple(self.laws) != self.names
        self._shift = np.array([[self.constants.get(name, 0)] for name in self.names], dtype=float)
        self._shift = self._shift.reshape(-1, 1)  # a process may have no inputs
        self._scale = np.ones_like(self._shift)
        alike: dict[int, tuple[Law, list[int]]] = {}
        for name in direct:
            if isinstance(law := self.laws[name], Normal):
                self._shift[column[name]], self._scale[column[name]] = law.mean, law.std
            else:
                alike.setdefault(id(law), (law, []))[1].append(column[name])
        self._other_laws = list(alike.values())
        self._computed = [one for one in self.variables.values() if not one.is_plain]

    def _join(self, dependence: Dependence, tables: list[str]) -> None:
        free = (self.variables[name] for name in tables)
        declared = [
            name for one in free if one.is_plain and not one.choices for name in one.columns
        ]
        for name in {name for pair in dependence.pairs or () for name in pair[:2]} - set(declared):
            if (one := self.variables.get(variable_of(name))) and one.name in tables:
                advice = f"name an element, such as {name}[0]" if one.size else "remove it"
                if not one.is_plain or one.choices:
                    advice = (
                        "a field, a seed, a text and a conditional or derived input are not paired"
                    )
                raise JobError(f"{name} cannot be in a pair; {advice}", "dependence.pairs")
        self._other_copula = other_copula(dependence, self.laws, declared)
        if self._other_copula:
            names = list(self.laws)
            joined = [names[at] for at in self._other_copula.coordinates]
            self.laws |= dict.fromkeys(joined, STANDARD)
            self.indirect.update(joined)
        else:
            self._copula = Copula(dependence, self.laws, declared)
            if not (self._copula.is_slow and _hurried.get()):
                self.factor = self._copula.factor()
        pairs = dependence.pairs
        self._pairs = None if pairs is None else {frozenset(pair[:2]) for pair in pairs}

    @cached_property
    def factor(self) -> Array | None:
        """Of the Gaussian copula's correlation."""
        return self._copula.factor() if self._copula else None

    def _joined(self, a: str, b: str) -> bool:
        """Whether the job says how these two depend on each other."""
        if a in self.by_rows or b in self.by_rows:
            return b in self.by_rows.get(a, ())
        return self._pairs is None or frozenset((a, b)) in self._pairs

    def _require_possible(self) -> None:
        """A parameter that is fine at the median, such as a spread, may be negative beside it."""
        if not any(one.needs for one in self._computed):
            return
        inputs = self.typical_inputs
        for one in self._computed:
            values = inputs[:, self.row.places[one.name]].reshape(len(inputs), -1)
            if len(rows := np.flatnonzero(np.isnan(values).any(axis=1))):
                needs = [name for name in self.names if name in one.needs]
                there = ", ".join(
                    f"{name} = {inputs[rows[0], self._column[name]]:.4g}" for name in needs
                )
                what = "no value" if one.formula else "impossible parameters"
                advice = "give those inputs bounds, or guard the formula with max() or min()"
                where = f"at {there}" if there else "at some draws"
                raise JobError(f"it has {what} {where}; {advice}", f"inputs.{one.name}")

    @cached_property
    def typical_inputs(self) -> Array:
        """Rows at some fixed draws, for checks that need no call."""
        count = min(max(2**21 // len(self.names), 20), 200)
        return self.to_inputs(np.random.default_rng(0).standard_normal((count, self.dimension)))

    @property
    def notes_without_files(self) -> list[str]:
        """For a result, which is the same whether data came from a file or in a request."""
        return [
            f"{one.name}: {note.replace(f' from {data.source}', '') if data else note}"
            for one in self.variables.values()
            for data in [one.elements[0].data if one.elements else None]
            for note in _notes(one)
        ]

    @property
    def used_by_inputs(self) -> set[str]:
        return {name for one in self.variables.values() for name in one.needs}

    def scores(self, points: Array) -> Array:
        """Each coordinate's own normal score, which differs from u if the inputs are dependent."""
        z = points.T
        if self.factor is not None:
            # Not a matrix product, whose last bits depend on the number of points.
            correlated = np.zeros(z.shape)
            for j, coordinate in enumerate(z):
                correlated[j:] += self.factor[j:, j, None] * coordinate
            z = correlated
        elif self._other_copula:
            self._other_copula.join(z := z.copy())
        return z.T

    def to_inputs(self, points: Array, held: Mapping[str, Any] | None = None) -> Array:
        """A row of all the inputs, constants too, for each point. Its columns are contiguous.

        `held` gives some inputs fixed values, which those that depend on them then follow.
        """
        z = spread = self.scores(points).T
        if self._rearranged:
            spread = np.zeros((len(self.names), len(points)))
            spread[self._random] = z[self._direct] if self.indirect else z
        x: Array = np.multiply(spread, self._scale, order="C")
        x += self._shift
        for law, columns in self._other_laws:
            x[columns] = law.from_normal(x[columns].ravel()).reshape(len(columns), -1)
        for rows in self._tables:
            columns = [self._column[name] for name in rows.names]
            x[columns] = rows.table[:, x[columns[0]].astype(int)]
        for name, value in (held or {}).items():
            x[self.row.places[name]] = np.array(value)[..., None]
        known = self.operands(x.T) if self._computed else {}  # views, which fill as x does
        for one in (one for one in self._computed if one.name not in (held or ())):
            first, own = self._column[one.columns[0]], z[self.coordinates.get(one.name, [])]
            block = x[first : first + len(one.columns)]
            if one.is_seed:
                block[:] = seeds(own.T if len(own) else points, first, len(block)).T
            else:
                scores = one.expansion.scores(own) if one.expansion else own
                block[:] = one.values(block if one.formula else scores, known)
        return x.T

    def indirect_in_turn(self) -> Iterator[list[int]]:
        """The coordinates of a copula's and of conditional inputs, each after those it follows."""
        yield from ([at] for at in (self._other_copula.coordinates if self._other_copula else ()))
        for one in self._computed:
            if one.conditional and not one.expansion:
                yield self.coordinates[one.name]

    def operands(self, inputs: Array) -> dict[str, Array]:
        """Rows of inputs, by name, as a formula takes them."""
        return {name: inputs.T[place] for name, place in self.row.places.items()}

    def described(self, row: Array) -> dict[str, Any]:
        """One row of inputs, by name, in JSON's terms."""
        named = {name: row[place].tolist() for name, place in self.row.places.items()}
        for name in self.integers:
            if isinstance(value := named[name], float) and value.is_integer():
                named[name] = int(value)
        return named | {name: texts[int(named[name])] for name, texts in self.row.choices.items()}

    def shapes_in(
        self, formula: Formula, outputs: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Its lines on stand-in values, which show whether its vectors fit together."""
        for name in self.row.choices.keys() & formula.needs:
            raise FormulaError(f"{name} is text; let it be a choice of numbers")
        formula.require([*self.variables, *(outputs or ())])
        sizes = {
            name: self.variables[name].size for name in formula.needs if name in self.variables
        }
        ones = {name: np.ones((size, 1) if size else 1) for name, size in sizes.items()}
        return formula(ones | dict(outputs or {}))


def _read_variables(inputs: Mapping[str, Any], folder: Path) -> dict[str, Variable]:
    earlier, columns = Earlier(), 0
    for name in inputs:
        require_name(name, f"inputs.{name}")
    for name, entry in inputs.items():
        earlier[name] = read_variable(name, entry, folder, earlier)
        if (columns := columns + (earlier[name].size or 0)) > MAX_ELEMENTS:
            problem = f"the vectors may have {MAX_ELEMENTS:,} elements in all; use coarser ones"
            raise JobError(problem, f"inputs.{name}")
    return dict(earlier)


def _notes(one: Variable) -> list[str]:
    notes = [note for element in one.elements[:1] for note in element.notes]
    if field := one.expansion:
        kept = f"{field.terms:,} terms keep {field.kept:.2%} of its variance"
        notes.append(f"The field has {field.size:,} points, and {kept}.")
    return notes
