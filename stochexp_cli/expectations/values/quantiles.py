"""A quantile from any method that gives probabilities.

It lies above each x at which P(A <= x) is surely below the level, and at or below each x at which
it surely is not. So its error holds as theirs do, at an atom or a gap in the law too.
"""

from dataclasses import replace
from math import inf, isfinite, ulp

from stochexp_cli.errors import InputError
from stochexp_cli.expectations.values.problem import Cell, Method, Question, Status
from stochexp_cli.process.statistics import Mean
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.conditions import Event
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, exact_number

_MOST_LOOKS = 200
# Each step of the search for a bracket is this much longer than the last.
_GROWTH = 8


class _NotFoundError(Exception):
    pass


class _Search:
    def __init__(self, method: Method, question: Question, time: Expr | None, level: Expr) -> None:
        self._method, self._question, self._time = method, question, time
        # The smaller of the two tails keeps its digits.
        self._is_upper = to_float(level) > 0.5
        self._tail = to_float(ONE - level if self._is_upper else level)
        self._cells: dict[tuple[float, bool], Cell] = {}

    def excess(self, x: float, strictly: bool = False) -> tuple[float, float]:
        """P(A <= x), or P(A < x), less the level; and its error."""
        if (x, strictly) not in self._cells:
            if len(self._cells) == _MOST_LOOKS or not isfinite(x):
                raise _NotFoundError
            asked = self._question
            event = Event.of(asked.mean.now, "<" if strictly else "<=", exact_number(x))
            mean = Mean(event.fails if self._is_upper else event.holds)
            question = replace(asked, mean=mean, floor=asked.tolerance * self._tail)
            (cell,) = self._method.mean(question, [self._time])
            if cell is None or cell.value is None or cell.error is None:
                raise _NotFoundError
            self._cells[x, strictly] = cell
        cell = self._cells[x, strictly]
        return ((cell.value or 0) - self._tail) * (-1 if self._is_upper else 1), cell.error or 0

    def _side(self, x: float, strictly: bool = False) -> int:
        """1 if the quantile is surely at or below x, -1 if surely above, and otherwise 0."""
        excess, error = self.excess(x, strictly)
        return 1 if excess >= error else -1 if excess < -error else 0

    def _bracket(self, start: float, step: float) -> tuple[float, float]:
        """The nearest points to either side of `start` that surely enclose it."""
        ends = {self._side(start): start}
        for side in {-1, 1} - ends.keys():
            distance = step
            while (found := self._side(x := start + side * distance)) != side:
                ends[found] = x
                distance *= _GROWTH
            ends[side] = x
        return ends[-1], ends[1]

    def _atom(self, low: float, high: float) -> float | None:
        """Paths stop at round numbers, so the shortest decimal in the bracket is tried."""
        rounded = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(4))
        x = next((x for x in (0.0, *rounded) if low < x <= high), None)
        return x if x is not None and self._side(x) > 0 > self._side(x, strictly=True) else None

    def cell(self, start: float, step: float) -> Cell:
        low, high = self._bracket(start, step)
        width, goal, first = inf, self._question.tolerance / 100, True
        while high - low > goal * max(abs(low), abs(high)):
            # The secant, and a halving whenever that has not halved the bracket (Dekker, 1969).
            below, above = self.excess(low)[0], self.excess(high)[0]
            share = min(max(below / (below - above), 1e-3), 1 - 1e-3)
            is_slow, width = high - low > width / 2, high - low
            if (first or is_slow) and (atom := self._atom(low, high)) is not None:
                return self._cell(atom, 0.0)
            x = low + (high - low) * (0.5 if is_slow else share)
            if is_slow and low >= 0 and high > 1e3 * low:  # a law may span many powers of ten
                x = (max(low, high * 1e-40) * high) ** 0.5
            if not (side := self._side(x)):
                slope = (above - below) / (high - low)
                low, high = self._bracket(x, 2 * self.excess(x)[1] / slope + 1e-14 * abs(x))
                return self._cell(x, max(high - x, x - low), self._tail / slope)
            low, high, first = (low, x, False) if side > 0 else (x, high, False)
        return self._cell((low + high) / 2, (high - low) / 2)

    def _cell(self, value: float, error: float, size: float = 0) -> Cell:
        cells = self._cells.values()
        status = (
            Status.FALLBACK if any(c.status is Status.FALLBACK for c in cells) else Status.FINAL
        )
        caveat = next((cell.caveat for cell in cells if cell.caveat), None)
        # The points are taken to 15 digits.
        error += 50 * ulp(value) * bool(value)
        finite = frozenset([self._question.mean] * all(cell.finite for cell in cells))
        return Cell(value, error, next(iter(cells)).method, caveat, status, finite, size)


def _at_the_start(question: Question) -> tuple[float, float]:
    try:
        start = to_float(Substitution(question.process.start)(question.mean.now))
    except (InputError, KeyError):
        start = 0.0
    return start, abs(start) / 8 or 1 / 8


def quantile(method: Method, question: Question, time: Expr | None) -> Cell | None:
    guess = method.guess(question, time) or _at_the_start(question)
    try:
        return _Search(method, question, time, question.mean.level or ZERO).cell(*guess)
    except _NotFoundError:
        return None
