"""Integrals of a function against a density, by Gauss's rule on panels that are halved as needed.

The panels are cut first wherever the function bends, jumps or peaks, so the error holds there too.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.roots import places_of_turns, turns_and_roots
from stochexp_cli.symbolic.expr import Expr, Kind, of_atom
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.singularities import divisors, radicands

Function = Callable[[Array], Array]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# The rule on a panel, then on each of its halves.
_SHARES = np.concatenate([(_NODES + 1) / 2, (_NODES + 1) / 4, (_NODES + 3) / 4])
_ROUNDING = 1e-13
_MOST_HALVINGS, _MOST_PANELS = 60, 4000
_NARROWEST = 1e-13
# At a pole of order 0.95, a halving changes the sum by a thirtieth of what is left.
_SAFETY = 30
_MOST_GRADED = 16
_SCANNED = 16


@dataclass(frozen=True)
class Integral:
    # For each version of the density.
    values: Array
    error: float
    # Of the function's size, on each of the panels that were given.
    sizes: Array
    # Of the density alone, where the function has no value.
    undefined: float


def inner_parts(expr: Expr) -> list[Expr]:
    """What stands inside its functions, roots and conditions, in any branch."""
    found: list[Expr] = []
    for base, power in dict.fromkeys(pair for m in expr.terms for pair in combined(m).items()):
        for part in (part for part in (power, *base.args) if part.symbols()):
            found += [part, *inner_parts(part)]
        whole = power.rational()
        if base.kind is Kind.SYMBOL and (whole is None or whole < 0 or whole.q > 1):
            found.append(of_atom(base))
        elif base.kind is Kind.CALL:
            found += [*radicands([of_atom(base)]), *divisors([of_atom(base)])]
    return list(dict.fromkeys(found))


def features(
    parts: Iterable[Function], edges: Array, gradings: int = 8, refinements: int = 3
) -> Array:
    """Points at which one of these vanishes or turns, and so many that close in on each, 8-fold.

    A wave is scanned up to `refinements` times more finely, until its turns are far apart.
    """
    found = [np.zeros(0)]
    for part in parts:
        for count in _SCANNED * 8 ** np.arange(refinements + 1):
            places = np.arange((len(edges) - 1) * count + 1) / count
            scanned = np.interp(places, np.arange(len(edges)), edges)
            if np.diff(places_of_turns(part(scanned))[0]).min(initial=_SCANNED) >= _SCANNED / 4:
                break
        found += turns_and_roots(part, scanned)
    points = np.unique(np.concatenate(found))
    if len(points) > _MOST_GRADED:
        return points
    widths = np.diff(edges)[np.searchsorted(edges[1:-1], points)]
    shares = 8.0 ** -np.arange(1, gradings + 1)
    near = points[:, None] + widths[:, None] * np.concatenate([[0], -shares, shares])
    return np.asarray(near[(edges[0] < near) & (near < edges[-1])])


def integrate(
    function: Function, log_density: Function, edges: Array, cuts: Array, share: float = _ROUNDING
) -> Integral:
    """`log_density` has a row for each version. A panel may err by `share` of the whole size."""
    points = np.union1d(edges, cuts)
    low, width = points[:-1], np.diff(points)
    values, error, undefined, sizes = 0.0, 0.0, 0.0, np.zeros(len(edges) - 1)
    for halvings in range(_MOST_HALVINGS + 1):
        nodes = (low[:, None] + width[:, None] * _SHARES).ravel()
        heights, logarithms = function(nodes), log_density(nodes)
        is_missing = np.isnan(heights)
        # So near a pole, a node can fall on it.
        is_last = width < _NARROWEST * np.maximum(np.abs(low), 1e-3)
        heights = np.where(
            is_missing | (np.isinf(heights) & np.repeat(is_last, len(_SHARES))), 0, heights
        )
        terms = np.sign(heights) * np.exp(logarithms + np.log(np.abs(heights)))
        terms = np.where(logarithms == -np.inf, 0, terms)
        stacked = np.vstack([terms, np.abs(terms[0]), is_missing * np.exp(logarithms[0])])
        sums = stacked.reshape(len(stacked), len(low), 3, -1) @ _WEIGHTS * width[:, None] / 2
        coarse, fine = sums[..., 0], (sums[..., 1] + sums[..., 2]) / 2
        gaps = np.abs(fine[0] - coarse[0])
        whole = sizes.sum() + fine[-2][np.isfinite(fine[-2])].sum()
        is_open = ~(gaps <= share * whole) & ~is_last
        if halvings == _MOST_HALVINGS or is_open.sum() > _MOST_PANELS:
            error += (_SAFETY - 1) * float(gaps[is_open].sum())
            is_open[:] = False
        if not halvings:
            # The integrand's height where most of the integral is.
            heaviest = int(np.nan_to_num(fine[-2], posinf=0).argmax())
            height = float(fine[-2, heaviest] / width[heaviest])
        done = fine[:, ~is_open]
        values += done[:-2].sum(axis=1)
        sizes += np.bincount(
            np.searchsorted(edges[1:-1], low[~is_open], "right"), done[-2], len(sizes)
        )
        error += float((gaps * np.where(is_last | (halvings > 8), _SAFETY, 1))[~is_open].sum())
        undefined += float(done[-1].sum())
        if not is_open.any():
            break
        low, width = low[is_open], width[is_open] / 2
        low, width = np.concatenate([low, low + width]), np.tile(width, 2)
    # A jump is placed only to within rounding, which matters to a narrow event.
    error += _ROUNDING * float(sizes.sum()) + _NARROWEST / 10 * height * bool(len(cuts))
    return Integral(np.asarray(values), error, sizes, undefined)
