"""The generator on a ring of polynomials, for the long series of `moments --order`.

This is Hörmander's form A = V_0 + 1/2 sum rho_ij V_i V_j, where V_i are the Stratonovich fields as
derivations. It is `Process.generator`, but needs no covariance, which has a term for each pair of
Picard's iterates.
"""

from collections.abc import Iterator, Sequence
from itertools import count

from stochexp_cli.errors import TooLargeError, UndefinedError
from stochexp_cli.model.model import Model
from stochexp_cli.process.drivers import Brownian, correlation_matrix, law_of
from stochexp_cli.symbolic.derivations import closed_ring
from stochexp_cli.symbolic.expr import ZERO, Expr, product
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import Poly, Ring, balanced_sum

# Parts overlap heavily, so adding them up early saves memory.
_UNSUMMED_TERMS = 100_000


class Generator:
    def __init__(
        self, model: Model, observables: Sequence[Expr], most_terms: float, order: int | None
    ) -> None:
        self._most_terms = most_terms
        # This form is that of Brownian drivers alone, so the type checker must stop any other.
        law: Brownian = law_of(model)
        matrix = correlation_matrix(law)
        correlations = [rho for row in matrix for rho in row]
        self._ring, actions = closed_ring(
            model.variables, model.fields, [*observables, *correlations], order and 2 * order
        )
        lower = self._ring.lower
        # For each letter, what its field does to each of the ring's variables.
        self._fields = [
            [(variable, row[letter]) for variable, row in enumerate(actions) if row[letter]]
            for letter in range(len(model.drivers) + 1)
        ]
        self._correlation = [[lower(rho) for rho in row] for row in matrix]
        start, values = model.start, []
        self._singular: dict[int, str] = {}
        for variable, generator in enumerate(self._ring.generators):
            try:
                values.append(start(product([generator])))
            except UndefinedError:
                # Harmless unless it is used: the moments of CIR from 0 are polynomial.
                self._singular[variable] = show(product([generator]))
                values.append(ZERO)
        self.ring = Ring.spanning([*values, *correlations])
        self._values = [self.ring.lower(value) for value in values]

    def _apply(self, terms: Sequence[tuple[Poly, int]]) -> Poly:
        """The sum of V_letter(poly) over the (poly, letter) pairs."""
        parts = [self._ring.context.constant(0)]
        size = 0
        for poly, letter in terms:
            for variable, image in self._fields[letter]:
                slope = poly.derivative(variable)
                # Checked before multiplying, so that the refusal itself takes little memory.
                self._check(len(slope) * len(image) / 20)
                parts.append(slope * image)
                size += len(parts[-1])
                if size > _UNSUMMED_TERMS + 2 * len(parts[0]):
                    parts = [balanced_sum(parts)]
                    size = self._check(len(parts[0]))
        result = balanced_sum(parts)
        self._check(len(result))
        return self._ring.reduce(result)

    def _check(self, terms: float) -> int:
        if terms > self._most_terms:
            raise TooLargeError(
                f"the calculation has grown past the limit of {self._most_terms:,} terms."
            )
        return int(terms)

    def _step(self, poly: Poly) -> Poly:
        halves = [self._apply([(poly, letter)]) / 2 for letter in range(1, len(self._fields))]
        mixed = [
            balanced_sum([half * rho for half, rho in zip(halves, row, strict=True) if rho])
            for row in self._correlation
        ]
        return self._apply([(part, letter) for letter, part in enumerate([poly, *mixed])])

    def _at_start(self, poly: Poly) -> Poly:
        for variable, term in self._singular.items():
            if poly.degrees()[variable] > 0:
                raise UndefinedError(f"the term {term} is not defined at the initial value.")
        if not self._values:
            return poly
        return self.ring.reduce(poly.compose(*self._values, ctx=self.ring.context))

    def mean(self, observable: Expr, order: int | None) -> Iterator[Poly]:
        """The coefficients of t^0, t^1, ... through `order`, or until the rest are all zero."""
        poly, written = self._ring.lower(observable), 0
        for power in count():
            if not poly:
                return
            coefficient = self._at_start(poly)
            written = self._check(written + len(coefficient))
            yield coefficient
            if power == order:
                return
            poly = self._step(poly) / (power + 1)
