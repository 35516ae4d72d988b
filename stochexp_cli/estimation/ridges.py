"""Steps that follow the ridges of a likelihood.

In k*(theta - y) the data know k*theta far better than either factor, and in s*y^g they know the
noise at a typical y. So a step is taken straight in those, not in the parameters. It can then cross
k = 0, where theta goes through infinity.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from stochexp_cli.estimation.units import Units
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.symbolic.expr import Expr, Kind


@dataclass(frozen=True)
class Ridges:
    units: Units
    # For a parameter, the product in which it stands: the power of each factor, with its own.
    # Each comes after its other factors.
    products: Mapping[int, Mapping[int, int]]

    def stepped(self, point: Array, step: Array) -> Array:
        """To first order it is their sum."""
        own, growth = point - self.units.origins, self.units.slopes @ step
        moved = (own + step - own * growth) * np.exp(growth)
        for index, powers in self.products.items():
            change = 1 + sum(power * step[i] / own[i] for i, power in powers.items())
            others = np.prod([(moved[i] / own[i]) ** n for i, n in powers.items() if i != index])
            if np.isfinite(value := own[index] * (change / others) ** powers[index]):
                moved[index] = value
        return np.where((moved == own + step), point + step, moved + self.units.origins)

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


def ridges_of(
    drifts: Sequence[Expr], noises: Sequence[Expr], names: Sequence[str], units: Units
) -> Ridges:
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
    return Ridges(units, products)
