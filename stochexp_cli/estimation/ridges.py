"""Steps that follow the ridges of a likelihood.

In k*(theta - y) the data know k*theta far better than either factor, and in s*y^g they know the
noise at a typical y. So a step is taken straight in those, not in the parameters. It can then cross
k = 0, where theta goes through infinity.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from stochexp_cli.data.reading import Data
from stochexp_cli.estimation.units import Units
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import Expr, Kind, symbol

# So many rows give a typical noise, and this share of a step its slope.
_ROWS, _SLIGHT = 50, 1e-3


@dataclass(frozen=True)
class Ridges:
    units: Units
    # For a parameter, the product in which it stands: the power of each factor, with its own.
    # Each comes after its other factors.
    products: Mapping[int, Mapping[int, int]]
    # For a noise's scale, the mean logarithm over the data of the rest of that noise.
    scales: Mapping[int, Callable[[Array], float]]

    def rescaled(self, point: Array, other: Array) -> Array:
        """The other point, with the scales that give it this one's typical noise."""
        result = other.copy()
        for index, rest in self.scales.items():
            result[index] = point[index] * np.exp(rest(point) - rest(other))
        return result

    def stepped(self, point: Array, step: Array) -> Array:
        """To first order it is their sum."""
        own, growth = point - self.units.origins, self.units.slopes @ step
        growth[list(self.scales)] = 0
        moved = (own + step - own * growth) * np.exp(growth)
        for index, powers in self.products.items():
            change = 1 + sum(power * step[i] / own[i] for i, power in powers.items())
            others = np.prod([(moved[i] / own[i]) ** n for i, n in powers.items() if i != index])
            if np.isfinite(value := own[index] * (change / others) ** powers[index]):
                moved[index] = value
        moved = np.where((moved == own + step), point + step, moved + self.units.origins)
        for index, rest in self.scales.items():
            slope = (rest(point + _SLIGHT * step) - rest(point - _SLIGHT * step)) / (2 * _SLIGHT)
            value = (moved[index] + point[index] * slope) * np.exp(rest(point) - rest(moved))
            moved[index] = value if np.isfinite(value) else moved[index]
        return moved

    def curvature(self, point: Array, gradient: Array) -> Array:
        """What the bend of such steps adds to a Hessian."""
        shifts = 1e-4 * np.abs(point - self.units.origins)
        axes, bends = np.diag(shifts), np.zeros((len(point),) * 2)
        for i, j in combinations_with_replacement(range(len(point)), 2):
            both, apart = axes[i] + axes[j], axes[i] - axes[j]
            corners = [self.stepped(point, step) for step in (both, -both, apart, -apart)]
            second = (corners[0] - corners[2] + corners[1] - corners[3]) / 4
            bends[i, j] = bends[j, i] = gradient @ second / (shifts[i] * shifts[j])
        return np.where(np.isfinite(bends), bends, 0)


def _scales(
    noises: Sequence[Expr], names: Sequence[str], data: Data
) -> dict[int, Callable[[Array], float]]:
    columns = data.columns(_ROWS)

    def mean_logarithm(rest: Expr) -> Callable[[Array], float]:
        numeric = Numeric([rest], [*columns, *names])
        return lambda point: float(np.log(np.abs(numeric(*columns.values(), *point)[0])).mean())

    scales, taken = {}, set[str]()
    for noise in (noise for noise in noises if noise.symbols() <= {*columns, *names}):
        for index, name in enumerate(names):
            rest = derivative(noise, name)
            others = rest.symbols().intersection(names)
            if others and name not in taken | others and rest * symbol(name) == noise:
                scales[index] = mean_logarithm(rest)
                taken |= {name, *others}
                break
    return scales


def ridges_of(process: Process, names: Sequence[str], units: Units, data: Data) -> Ridges:
    drifts = process.drift.values()
    noises = [noise for row in process.diffusion.values() for noise in row.values()]
    terms = [monomial for drift in drifts for monomial in drift.terms]
    inner = (base for term in terms for base, _ in term if base.kind is not Kind.SYMBOL)
    taken = {name for base in inner for name in base.symbols}.union(*(s.symbols() for s in noises))
    plain = {name: index for index, name in enumerate(names) if name not in taken}
    rows = [
        {plain[base.name]: n for base, n in term if base.kind is Kind.SYMBOL and base.name in plain}
        for term in terms
    ]
    places = {i: {k for k, row in enumerate(rows) if i in row} for i in plain.values()}
    products = {}
    for index in sorted(filter(places.get, places), key=lambda i: -len(places[i])):
        shared = dict(set.intersection(*(set(rows[k].items()) for k in places[index])))
        factors = {
            i: int(n) for i, n in shared.items() if n in (1, -1) and places[i] > places[index]
        }
        if shared.get(index) in (1, -1) and (factors or shared[index] == -1):
            products[index] = factors | {index: int(shared[index])}
    return Ridges(units, products, _scales(noises, names, data))
