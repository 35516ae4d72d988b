"""Lyapunov functions in which the fastest terms cancel, as in an energy or a total mass.

V is a sum of powers of the states. Its coefficients are found by a linear program: each term of
A V that outgrows V must vanish or be negative. If the noise of V grows no faster than V, the same
holds for every power of V. For the long run the test is A V <= d - c V (Meyn and Tweedie, 1993).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import inf

from stochexp_cli.process.growth import Weights, monomial_growth
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.calculus import split
from stochexp_cli.symbolic.expr import (
    Expr,
    Kind,
    Monomial,
    atom,
    exact_number,
    product,
    symbol,
    whole_power,
)
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.ranges import (
    NOT_NEGATIVE,
    NOT_POSITIVE,
    Box,
    signs,
)

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Energy:
    # Each state is bounded by V to this power.
    weights: Weights
    # If not, only the mean of V itself is shown to be finite.
    has_all_moments: bool


def _degree(expr: Expr, name: str) -> int:
    own = atom(Kind.SYMBOL, name)
    return int(max((dict(monomial).get(own, 0) for monomial in expr.terms), default=0))


def _degrees(process: Process, names: Sequence[str], box: Box) -> Iterator[dict[str, int]]:
    """Those of a total mass, of a quadratic form, and of a kinetic and a potential energy.

    With the mass, a state of either sign may need a higher power, to outweigh what it drives.
    """
    yield {name: 1 if box[name].low > -inf else 2 for name in names}
    yield dict.fromkeys(names, 2)
    for_force = {
        name: max(
            (_degree(process.drift[other], name) for other in names if other != name), default=0
        )
        for name in names
    }
    yield {name: max(2, (degree + 1) // 2 * 2) for name, degree in for_force.items()}
    if any(box[name].low > -inf for name in names):
        yield {name: 1 if box[name].low > -inf else 4 for name in names}


def _rows(images: Sequence[Expr]) -> dict[Monomial, list[float]]:
    """For each term, its coefficient in each image."""
    rows: dict[Monomial, list[float]] = {}
    for column, image in enumerate(images):
        for monomial, coefficient in split(image, image.symbols()).items():
            rows.setdefault(monomial, [0.0] * len(images))[column] = to_float(coefficient)
    return {m: [c / max(map(abs, row)) for c in row] for m, row in rows.items()}


class _Program:
    def __init__(
        self, process: Process, degrees: Mapping[str, int], box: Box, long_run: bool
    ) -> None:
        self._degrees, self._box, self._long_run = degrees, box, long_run
        self.weights = {name: 1 / degree for name, degree in degrees.items()}
        # The top powers come first.
        basis = [whole_power(symbol(name), degree) for name, degree in degrees.items()]
        basis += [
            whole_power(symbol(n), k) for n, degree in degrees.items() for k in range(1, degree)
        ]
        pairs = combinations(degrees, 2) if long_run else ()
        self._crossed = [(a, b) for a, b in pairs if self.weights[a] + self.weights[b] <= 1]
        basis += [symbol(a) * symbol(b) for a, b in self._crossed]
        self._size = len(basis)
        self._drift = _rows([process.generator(function) for function in basis])
        noises = [process.diffusion_of(function) for function in basis]
        self._noise = [
            item
            for letter in sorted({letter for noise in noises for letter in noise})
            for item in _rows([noise.get(letter, Expr({})) for noise in noises]).items()
        ]

    def _dampers(self) -> dict[str, int]:
        """The highest power of each state alone in A V."""
        alone = [m[0] for m in self._drift if len(m) == 1 and m[0][0].kind is Kind.SYMBOL]
        return {
            name: int(max([degree, *(e for base, e in alone if base.name == name)]))
            for name, degree in self._degrees.items()
        }

    def _outgrows(self, monomial: Monomial, weights: Weights) -> bool:
        limit = 1 - _ROUNDING if self._long_run else 1 + _ROUNDING
        return monomial_growth(monomial, weights, self._box) > limit

    def is_feasible(self, with_noise: bool) -> bool:
        from scipy.optimize import linprog

        # Each row times the coefficients is at most its limit.
        rows: list[list[float]] = [[0.0] * self._size]
        limits, weights = [0.0], self.weights
        if self._long_run:
            dampers = self._dampers()
            weights = {name: 1 / power for name, power in dampers.items()}
            for name, power in dampers.items():
                top = ((atom(Kind.SYMBOL, name), power),)
                rows.append(self._drift.get(top, rows[0]))
                limits.append(-1.0)
        for monomial, row in self._drift.items():
            if self._outgrows(monomial, weights):
                taken = signs(product(monomial), self._box)
                rows += [row] * (not taken <= NOT_POSITIVE)
                rows += [[-c for c in row]] * (not taken <= NOT_NEGATIVE)
        for monomial, row in self._noise if with_noise else ():
            # Noise as large as V is harmless too, where the damping outgrows it.
            is_damped = monomial_growth(monomial, self.weights, self._box) <= 1 + _ROUNDING
            if self._outgrows(monomial, weights if is_damped else self.weights):
                rows += [row, [-c for c in row]]
        tops = len(self._degrees)
        found = linprog(
            [1.0] * tops + [0.0] * (self._size - tops),
            rows,
            limits + [0.0] * (len(rows) - len(limits)),
            bounds=[(1, None)] * tops + [(None, None)] * (self._size - tops),
            options={"primal_feasibility_tolerance": _ROUNDING},
        )
        return bool(found.success) and self._is_definite(found.x)

    def _is_definite(self, coefficients: Sequence[float]) -> bool:
        """Whether the squares outweigh each product that grows as fast as they do."""
        tops = dict(zip(self._degrees, coefficients, strict=False))
        crossed = zip(self._crossed, coefficients[self._size - len(self._crossed) :], strict=True)
        shares = len(tops) - 1
        return all(
            self.weights[a] + self.weights[b] < 1 or (c * shares) ** 2 < 4 * tops[a] * tops[b]
            for (a, b), c in crossed
        )


def energies(
    process: Process, names: Sequence[str], box: Box, long_run: bool = False
) -> Iterator[Energy]:
    """Those that are found, in these states. Any other name must be bounded."""
    names = [name for name in names if not box[name].is_bounded]
    tried = []
    for degrees in _degrees(process, names, box):
        if degrees not in tried and names:
            tried.append(degrees)
            program = _Program(process, degrees, box, long_run)
            if program.is_feasible(with_noise=False):
                yield Energy(program.weights, program.is_feasible(with_noise=True))


def keeps_a_power_of_its_mass(process: Process, box: Box, power: float) -> bool:
    """Whether the mean of V^power is bounded for all time, for a sum V of positive states.

    By Cauchy and Schwarz, the variance of V = sum c x is at most V sum c var(x)/x. So the test for
    V^power is that for V, with a share of var(x)/x added to each drift.
    """
    names = [name for name in process.states if not box[name].is_bounded]
    if not all(box[name].low >= 0 for name in names):
        return False
    share = exact_number((power - 1) / 2)
    drift = {
        name: process.drift[name] + share * process.variance(name) * reciprocal(symbol(name))
        for name in names
    }
    raised = replace(process, drift={**process.drift, **drift})
    return _Program(raised, dict.fromkeys(names, 1), box, True).is_feasible(with_noise=False)
