"""The origin and the size that the model and the data suggest for each parameter.

They change with the data's origin and units just as the parameters do, so a search that starts from
them does not depend on either. The sizes bring the terms of each sum to one size, by least squares
in their logarithms, as Curtis and Reid (1972) scale a matrix.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log
from typing import TypeAlias

import numpy as np
from flint import arb
from numpy.typing import NDArray

from stochexp_cli.data.reading import Data
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.calculus import Substitution, split
from stochexp_cli.symbolic.expr import (
    EULER,
    Atom,
    Expr,
    Kind,
    atom,
    exact_number,
    of_atom,
    symbol,
    symbols_in,
)
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.singularities import nested

# So many rows give a term's size to a few per cent.
_ROWS = 500
# What a name in an exponent is taken for: near 1, but at no pole such as that of 1/(1 - g).
_IN_AN_EXPONENT = 0.71

# A product of powers of unknown sizes. None stands for e, so its power is a known logarithm.
_Size: TypeAlias = Mapping[Atom | None, float]


@dataclass(frozen=True)
class Units:
    origins: Array
    sizes: Array
    # Such a parameter moves with a state's origin, so neither side of its own is the likelier.
    is_level: NDArray[np.bool_]


def _terms(exprs: Sequence[Expr]) -> int:
    return sum(len(expr.terms) for expr in nested(exprs))


def levels_of(model: Model, state: str, parameters: Sequence[str]) -> Array:
    """1 or -1 for each parameter that cancels terms by moving with the state, or against it."""
    shift, signs = symbol(f"shift/{state}"), []
    moved = Substitution({state: symbol(state) + shift})
    exprs = [moved(field) for row in model.fields for field in row if state in field.symbols()]
    exprs.append(model.initial[model.variables.index(state)] - shift)
    for name in parameters:
        tried = {
            sign: list(map(Substitution({name: symbol(name) + shift.scaled(sign)}), exprs))
            for sign in ((1, -1) if name in symbols_in(exprs) else ())
        }
        sign, exprs = min([(0, exprs), *tried.items()], key=lambda pair: _terms(pair[1]))
        signs.append(sign)
    return np.array(signs)


class _Balance:
    """Equations that say, of each term of a sum, that its size is the sum's."""

    def __init__(self, columns: Mapping[str, Array], unknowns: set[str]) -> None:
        self._columns, self._unknowns = columns, unknowns
        self._in_exponents = dict.fromkeys([*unknowns, *columns], arb(_IN_AN_EXPONENT))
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


def _time_scale(data: Data) -> float:
    """How long the moves between rows would take to cover the states' spread, at random."""
    within = np.setdiff1d(np.arange(len(data.times) - 1), data.starts - 1, assume_unique=True)
    step = np.diff(data.times)[within].mean()
    counts = np.array([x.var() / np.mean(np.diff(x)[within] ** 2) for x in data.values.values()])
    return float(step * np.exp(np.log(np.where(counts > 0, counts, 1)).mean()))


def units_of(model: Model, names: Sequence[str], data: Data) -> Units:
    """In that time scale, each term of the drift and of the noise moves its state by its spread."""
    middles = {state: float(np.median(x)) for state, x in data.values.items()}
    signs = np.array([levels_of(model, state, names) for state in middles])
    origins = np.array(list(middles.values())) @ signs
    pairs = zip(names, map(exact_number, origins), strict=True)
    moved = Substitution({name: symbol(name) + origin for name, origin in pairs if origin})
    some = slice(None, None, len(data.times) // _ROWS + 1)
    columns = {state: x[some] for state, x in data.values.items()}
    columns[TIME_NAME] = data.times[some]
    process, time = Process.of(model), log(_time_scale(data))
    balance = _Balance(columns, symbols_in([*process.fields, *model.initial]) - columns.keys())
    for state in process.states:
        spread: dict[Atom | None, float] = {atom(Kind.SYMBOL, state): 1, None: 0}
        if state in middles:
            spread = {None: log(data.values[state].std() or 1)}
        balance.add(moved(process.start[state]) - exact_number(middles.get(state, 0)), spread)
        balance.add(moved(process.drift[state]), spread | {None: spread[None] - time})
        for noise in process.diffusion[state].values():
            balance.add(moved(noise), spread | {None: spread[None] - time / 2})
    return Units(origins, balance.sizes(names), np.asarray(signs.any(axis=0)))
