"""The formula language: parsed to postfix code, and run on NumPy columns without `eval`."""

import difflib
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np

from tailcast_workers.outcome import UNNAMED_OUTPUT

MAX_NESTING = 60
Function = Callable[..., Any]


class FormulaError(ValueError):
    """The text is no formula. The message says where, and what to write."""


# Truth is 1, 0 or NaN, so that a comparison cannot hide an undefined value.
def _comparison(test: Function) -> Function:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _and(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, np.abs(np.sign(a) * np.sign(b)))


def _not(a: Any) -> Any:
    return 1.0 - np.abs(np.sign(a))


def _or(a: Any, b: Any) -> Any:
    return _not(_and(_not(a), _not(b)))


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


def _round(a: Any, digits: Any = 0.0) -> Any:
    return np.round(a * 10.0**digits) / 10.0**digits


_ONE_ARGUMENT = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh abs floor ceil sign"
# name: (function, fewest arguments, most arguments)
FUNCTIONS: dict[str, tuple[Function, int, float]] = {
    **{name: (getattr(np, name), 1, 1) for name in _ONE_ARGUMENT.split()},
    "round": (_round, 1, 2),
    "min": (lambda *values: reduce(np.minimum, values), 2, np.inf),
    "max": (lambda *values: reduce(np.maximum, values), 2, np.inf),
    "where": (_where, 3, 3),
}
KEYWORDS = ("and", "or", "not")
_COMPARISONS = {
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
}
_SUMS: dict[str, Function] = {"+": operator.add, "-": operator.sub}
_PRODUCTS: dict[str, Function] = {
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
}
_TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+|\#[^\n]*)
      | (?P<end>\n)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<symbol>\*\*|//|[<>=!]=|.)""",
    re.VERBOSE,
)
_ADVICE = {
    "&": "write 'and'",
    "|": "write 'or'",
    "!": "write 'not'",
    "=": "write '==' to compare",
    "if": "write where(condition, a, b)",
    ".": "functions take no prefix: write sqrt(x), not np.sqrt(x)",
    ",": "write decimals with a point",
    ";": "put each 'name = expression' on a line of its own",
}


class _Token(NamedTuple):
    kind: str
    text: str
    offset: int


class _Apply(NamedTuple):
    function: Function
    arguments: int


class _Line(NamedTuple):
    name: str
    code: list[str | np.float64 | _Apply]


def _tokens(text: str) -> Iterator[_Token]:
    brackets = 0
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match.group()
        brackets += (word == "(") - (word == ")")
        if kind != "skip" and not (kind == "end" and brackets > 0):
            yield _Token("symbol" if word in KEYWORDS else kind, word, match.start())
    yield _Token("end", "", len(text))


class _Parser:
    """Recursive descent. A run of operators is a loop, so only nesting uses the stack."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_tokens(text))
        self.at = 0
        self.depth = 0
        self.code: list[str | np.float64 | _Apply] = []

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def take(self, *symbols: str) -> str | None:
        token = self.next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self.at += 1
        return token.text

    def refuse(self, problem: str, token: _Token) -> NoReturn:
        line = self.text.count("\n", 0, token.offset) + 1
        column = token.offset - self.text.rfind("\n", 0, token.offset)
        raise FormulaError(f"line {line}, column {column}: {problem}")

    def unexpected(self, advice: str) -> NoReturn:
        token = self.next
        found = "end of line" if token.kind == "end" else repr(token.text)
        self.refuse(f"unexpected {found}; {_ADVICE.get(token.text, advice)}", token)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            advice = "split it into lines of 'name = expression'"
            self.refuse(f"nested more than {MAX_NESTING} deep; {advice}", self.next)
        yield
        self.depth -= 1

    def lines(self) -> Iterator[_Line]:
        while self.at < len(self.tokens):
            if self.next.kind != "end":
                name, self.code = UNNAMED_OUTPUT, []
                first = self.next
                if first.kind == "name" and self.tokens[self.at + 1].text == "=":
                    name, self.at = first.text, self.at + 2
                self.either()
                if self.next.kind != "end":
                    self.unexpected("an operator such as * is missing, or a bracket is extra")
                # "a\n+ b" would otherwise mean "+ b", without a word.
                if name == UNNAMED_OUTPUT and any(t.kind != "end" for t in self.tokens[self.at :]):
                    advice = "start it with 'name =', or put brackets round a long expression"
                    self.refuse(f"only the last line may be unnamed; {advice}", first)
                if first.text in _SUMS and self.text[: first.offset].count("="):
                    advice = "to continue the line above, put brackets round both; or name this one"
                    self.refuse(f"a line starts with '{first.text}'; {advice}", first)
                yield _Line(name, self.code)
            self.at += 1

    def series(self, operators: Mapping[str, Function], operand: Callable[[], None]) -> None:
        operand()
        while symbol := self.take(*operators):
            while self.next.text == "\n":
                self.at += 1
            operand()
            self.code.append(_Apply(operators[symbol], 2))

    def either(self) -> None:
        self.series({"or": _or}, lambda: self.series({"and": _and}, self.negation))

    def negation(self) -> None:
        if not self.take("not"):
            self.comparison()
            return
        with self.nested():
            self.negation()
        self.code.append(_Apply(_not, 1))

    def comparison(self) -> None:
        """a < b < c means a < b and b < c."""
        self.sum()
        shared: list[str | np.float64 | _Apply] = []
        while symbol := self.take(*_COMPARISONS):
            self.code += shared
            start = len(self.code)
            self.sum()
            right = self.code[start:]
            self.code.append(_Apply(_COMPARISONS[symbol], 2))
            if shared:
                self.code.append(_Apply(_and, 2))
            shared = right
            if len(self.code) > 4 * len(self.tokens):
                self.refuse("chained comparisons are nested; join them with 'and'", self.next)

    def sum(self) -> None:
        self.series(_SUMS, lambda: self.series(_PRODUCTS, self.power))

    def power(self) -> None:
        if sign := self.take("-", "+"):
            with self.nested():
                self.power()
            if sign == "-":
                self.code.append(_Apply(operator.neg, 1))
            return
        self.atom()
        if self.take("**", "^"):
            with self.nested():
                self.power()
            self.code.append(_Apply(operator.pow, 2))

    def atom(self) -> None:
        token = self.next
        if token.kind == "number":
            self.at += 1
            self.code.append(np.float64(token.text))
        elif token.kind == "name":
            self.at += 1
            if self.take("("):
                self.call(token)
            else:
                self.code.append(token.text)
        elif self.take("("):
            with self.nested():
                self.either()
            self.close()
        else:
            self.unexpected("a number, a name or '(' belongs here")

    def call(self, name: _Token) -> None:
        if name.text not in FUNCTIONS:
            known = ", ".join(FUNCTIONS)
            self.refuse(f"'{name.text}' is not a function; the functions are {known}", name)
        function, fewest, most = FUNCTIONS[name.text]
        count = 0
        with self.nested():
            while count == 0 or self.take(","):
                self.either()
                count += 1
        self.close()
        if not fewest <= count <= most:
            wanted = f"{fewest}" + ("" if fewest == most else " or 2" if most == 2 else " or more")
            self.refuse(f"{name.text}() takes {wanted} argument(s), not {count}", name)
        self.code.append(_Apply(function, count))

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("a ')' or an operator is missing")


class Formula:
    """One expression, or lines of `name = expression`. Each line is an output."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._lines = list(_Parser(text).lines())
        if not self._lines:
            raise FormulaError("it is empty; write an expression such as 'strength - load'")
        self.outputs = tuple(dict.fromkeys(line.name for line in self._lines))
        self.last = self._lines[-1].name
        needs: dict[str, None] = {}
        defined = {"pi"}
        for name, code in self._lines:
            needs |= {step: None for step in code if isinstance(step, str) and step not in defined}
            defined.add(name)
        self.needs = tuple(needs)
        self.steps = sum(len(line.code) for line in self._lines)

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return Formula, (self.text,)

    def require(self, names: Collection[str]) -> None:
        """Refuse a formula that reads anything but these names and its own earlier lines."""
        for name in self.needs:
            if name not in names:
                near = difflib.get_close_matches(name, [*names, *self.outputs], 1, 0.5)
                advice = f"the names are {', '.join(names)}"
                if name in self.outputs:
                    advice = "move its line up"
                elif near:
                    advice = f"did you mean '{near[0]}'?"
                raise FormulaError(f"'{name}' is not defined; {advice}")

    def __call__(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Each line's value. Columns are NumPy arrays or NumPy scalars, which never raise."""
        values = {"pi": np.float64(np.pi), **columns}
        with np.errstate(all="ignore"):
            for name, code in self._lines:
                stack: list[Any] = []
                for step in code:
                    if isinstance(step, _Apply):
                        stack[-step.arguments :] = [step.function(*stack[-step.arguments :])]
                    else:
                        stack.append(values[step] if isinstance(step, str) else step)
                values[name] = stack.pop()
        return {name: values[name] for name in self.outputs}
