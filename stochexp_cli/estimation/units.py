"""The origin and the size that the model and the data suggest for each parameter.

They change with the data's origin and units just as the parameters do, so a search that starts from
them does not depend on either. The sizes bring the terms of each sum to one size, by least squares
in their logarithms, as Curtis and Reid (1972) scale a matrix.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import log
from typing import TypeAlias

import numpy as np
from flint import arb
from numpy.typing import NDArray

from stochexp_cli.data.reading import Data
from stochexp_cli.model.model import Model
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.rearranging import exponent_of
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import Substitution, is_affine, split
from stochexp_cli.symbolic.expr import (
    EULER,
    ZERO,
    Atom,
    Expr,
    Kind,
    as_scalar,
    atom,
    exact_number,
    of_atom,
    product,
    symbol,
    symbols_in,
)
from stochexp_cli.symbolic.powers import combined, reciprocal
from stochexp_cli.symbolic.ring import simplify
from stochexp_cli.symbolic.singularities import nested

# So many rows give a term's size to a few per cent.
_ROWS = 500
# What a name in an exponent is taken for: near 1, but at no pole such as that of 1/(1 - g).
_IN_AN_EXPONENT = 0.71
# With fewer steps across the spread, neighbouring rows have a correlation below 0.9.
_FEW_STEPS = 5
# A parameter so far below its size makes up for a huge factor, as s does in s*exp(g*2000).
_MINUTE = 1e-12

# A product of powers of unknown sizes. None stands for e, so its power is a known logarithm.
_Size: TypeAlias = Mapping[Atom | None, float]


@dataclass(frozen=True)
class Units:
    origins: Array
    sizes: Array
    # Such a parameter moves with the origin of a state or of time, so it may take either sign.
    is_level: NDArray[np.bool_]
    # How each size's logarithm grows with each exponent, as that of s in s*y^g does with g.
    slopes: Array
    # Whether a few steps take the states over their whole spread.
    has_long_steps: bool

    def sizes_at(self, point: Array) -> Array:
        return np.asarray(self.sizes * np.exp(self.slopes @ (point - _IN_AN_EXPONENT)))

    def magnitudes(self, point: Array) -> Array:
        """Each one's own, but no less than a share of its size, unless it is far below that."""
        own, sizes = np.abs(point), self.sizes_at(point)
        least = np.where((own > 0) & (own < _MINUTE * sizes), 0, sizes / 100)
        return own + np.where(self.is_level, sizes, least)

    def multiples(self, point: Array) -> Array:
        return (point - self.origins) / self.sizes_at(point)

    def point(self, multiples: Array) -> Array:
        return self.origins + multiples * self.sizes_at(self.origins + multiples * self.sizes)


def _sums(exprs: Sequence[Expr]) -> Iterator[Expr]:
    """At any depth. A denominator 1 + exp(a - b) is held as exp(b) + exp(a), so a - b is one."""
    for expr in nested(exprs):
        yield expr
        exponents = list(map(exponent_of, expr.terms))
        yield from (other - exponents[0] for other in exponents[1:] if other and exponents[0])


def _level(name: str, exprs: Sequence[Expr], variables: Collection[str]) -> Expr | None:
    """The affine function of these variables that it is taken from, as m is in k*(x - m)^3."""
    own = atom(Kind.SYMBOL, name)
    for expr in _sums(exprs):
        terms = split(expr, expr.symbols().difference(variables))
        degree = max([1, *(dict(monomial).get(own, 0) for monomial in terms)])
        for top in (monomial for monomial in terms if dict(monomial).get(own) == degree):
            (second,) = product([*top, (own, -1)]).terms
            # Tschirnhaus's shift, which takes away the second highest power.
            level = -simplify(
                terms.get(second, ZERO) * reciprocal(terms[top].scaled(as_scalar(degree)))
            )
            if level.symbols() and is_affine(level, variables):
                return level
    return None


def levels_of(
    exprs: Sequence[Expr], parameters: Sequence[str], point: Mapping[str, Expr]
) -> dict[str, Expr]:
    """For each parameter that is a level of the variables, its value that matches this point."""
    found: dict[str, Expr] = {}
    for name in parameters:
        if level := _level(name, exprs, point):
            found[name] = Substitution(point)(level)
            exprs = list(map(moving({name: found[name]}), exprs))
    return found


def moving(origins: Mapping[str, Expr]) -> Substitution:
    return Substitution({name: symbol(name) + at for name, at in origins.items() if at})


class _Balance:
    """Equations that say, of each term of a sum, that its size is the sum's."""

    def __init__(self, columns: Mapping[str, Array], unknowns: set[str], lowered: str = "") -> None:
        """In an exponent, the name that is `lowered` is taken for 1 less than the others."""
        self._columns, self._unknowns = columns, unknowns
        self._in_exponents = dict.fromkeys([*unknowns, *columns], arb(_IN_AN_EXPONENT))
        self._in_exponents[lowered] = arb(_IN_AN_EXPONENT - 1)
        self.in_powers: set[str] = set()
        self._rows: list[_Size] = []

    def _typical(self, expr: Expr) -> float:
        (values,) = Numeric([expr], list(self._columns))(*self._columns.values())
        sizes = np.abs(np.atleast_1d(values))
        return float(sizes[np.isfinite(sizes)].sum() / len(sizes))

    def _factor(self, base: Atom, exponent: Expr) -> _Size:
        """A function's argument is a pure number, and so about 1, as is an exponent that varies."""
        if base is EULER or not exponent.symbols().isdisjoint(self._columns):
            self.add(exponent, {})
            return {}
        self.in_powers |= exponent.symbols()
        power = np.nan_to_num(float(to_ball(exponent, self._in_exponents)))
        if base.symbols.isdisjoint(self._unknowns):
            return {None: power * log(self._typical(of_atom(base)) or 1)}
        for inner in base.args:
            self.add(inner, {} if base.kind is Kind.CALL else {base: 1})
        return {} if base.kind in (Kind.CALL, Kind.INDICATOR) else {base: power}

    def add(self, expr: Expr, size: _Size) -> None:
        for monomial, known in split(expr, self._unknowns).items():
            if typical := self._typical(known):
                row: defaultdict[Atom | None, float] = defaultdict(float, {None: log(typical)})
                for base, exponent in combined(monomial).items():
                    for key, power in self._factor(base, exponent).items():
                        row[key] += power
                for key, power in size.items():
                    row[key] -= power
                self._rows.append(row)

    def sizes(self, names: Sequence[str]) -> Array:
        """1 where the equations leave it open."""
        asked = [atom(Kind.SYMBOL, name) for name in names]
        keys = dict.fromkeys([None, *asked, *(key for row in self._rows for key in row)])
        matrix = np.array([[row.get(key, 0) for key in keys] for row in [{}, *self._rows]], float)
        logarithms: Array = np.linalg.lstsq(matrix[:, 1:], -matrix[:, 0], rcond=None)[0]
        return np.exp(logarithms[: len(names)])


def _steps_across(data: Data) -> float:
    """How many of the moves between rows would cover the states' spread, at random."""
    within = data.step_starts()
    counts = np.array([x.var() / np.mean(np.diff(x)[within] ** 2) for x in data.values.values()])
    return float(np.exp(np.log(np.where(np.isfinite(counts), counts, 1)).mean()))


def units_of(model: Model, names: Sequence[str], data: Data) -> Units:
    """In those steps, each term of the drift and of the noise moves its state by its spread."""
    columns = data.columns(_ROWS)
    process, across = Process.of(model), _steps_across(data)
    time = log(across * np.diff(data.times)[data.step_starts()].mean())
    middles = {name: exact_number(np.median(x)) for name, x in columns.items()}
    # An observed state starts within its spread of its values.
    starts = {
        state: process.start[state] - (symbol(state) if state in middles else ZERO)
        for state in process.states
    }
    exprs = [*process.fields, *starts.values()]
    levels = levels_of(exprs, names, middles)
    # A level cancels its variable's middle. Alone, that could make a constant such as exp(-10^5).
    tied = {name: at for name, at in middles.items() if levels_of(exprs, names, {name: at})}
    columns |= {name: columns[name] - to_float(at) for name, at in tied.items()}
    moved = moving(tied | levels)

    def balanced(lowered: str = "") -> _Balance:
        balance = _Balance(columns, symbols_in(exprs) - columns.keys(), lowered)
        for state in process.states:
            spread: dict[Atom | None, float] = {atom(Kind.SYMBOL, state): 1, None: 0}
            if state in middles:
                spread = {None: log(data.values[state].std() or 1)}
            balance.add(moved(starts[state]), spread)
            balance.add(moved(process.drift[state]), spread | {None: spread[None] - time})
            for noise in process.diffusion[state].values():
                balance.add(moved(noise), spread | {None: spread[None] - time / 2})
        return balance

    sizes = (first := balanced()).sizes(names)
    lower = [balanced(name).sizes(names) if name in first.in_powers else sizes for name in names]
    origins = np.array([to_float(levels.get(name, ZERO)) for name in names])
    slopes = np.log(sizes / np.reshape(lower, (len(names),) * 2)).T.round(9)
    return Units(origins, sizes, np.isin(names, list(levels)), slopes, across < _FEW_STEPS)
