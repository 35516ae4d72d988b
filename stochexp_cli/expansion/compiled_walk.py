"""The walk in the kernel, which asks for the steps and normal forms that it meets.

Its weights are integers. Those of each letter are multiplied by one scale, so all the terms of a
word share a denominator: the product of its letters' scales.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, chain, product
from math import lcm

from stochexp_cli import limits
from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.algebra.words import TIME, Word
from stochexp_cli.expansion.products import Product, check_steps
from stochexp_cli.expansion.walk import DONE, Node, System
from stochexp_cli.kernel.session import Packed, Session, Status, listed
from stochexp_cli.kernel.shape import Shape, denominator
from stochexp_cli.symbolic.ring import Exponents, Poly, exponents_of

_NO_STOP = (1 << 32) - 1


class _Walk(Session):
    def __init__(self, shape: Shape, scales: Sequence[int]) -> None:
        super().__init__("walk", shape)
        self._scales, self._form_scale = scales, 1
        self._factors: dict[tuple[Exponents, int], int] = {}
        # The rows that the kernel holds, which is what its memory grows with.
        self.rows = 0
        powers = chain.from_iterable(map(shape.powers, scales))
        self.call("walk_prepare", listed(shape.related), listed(powers))

    def _factor(self, exponents: Exponents, scalar: int) -> int:
        key = exponents, scalar
        if key not in self._factors:
            bits = scalar.bit_length()
            magnitude = abs(scalar).to_bytes(bits // 8 + 1, "little")
            factor = listed(exponents), magnitude, bits, scalar < 0
            self._factors[key] = self.call("walk_add_factor", *factor)
        return self._factors[key]

    def _terms(self, weight: Poly, scale: int) -> list[int]:
        scalars = (weight * scale).coeffs()
        assert all(scalar.q == 1 for scalar in scalars)
        return list(map(self._factor, exponents_of(weight), map(int, scalars)))

    def _supply_steps(self, nodes: Sequence[int]) -> None:
        raise NotImplementedError

    def _pause(self) -> None:
        """Called every few hundredths of a second."""

    def _supply_normal_forms(self, needs: Sequence[int]) -> None:
        ring, stride = self.shape.ring, 1 + len(self.shape.widths)
        forms = {
            needs[at]: ring.reduce(ring.context.term(1, list(needs[at + 1 : at + stride])))
            for at in range(0, len(needs), stride)
        }
        if (scale := lcm(self._form_scale, denominator(forms.values()))) != self._form_scale:
            self._form_scale = scale
            self.call("walk_rescale_forms", listed(self.shape.powers(scale)))
        rows: list[int] = []
        for node, form in forms.items():
            rows += node, len(form)
            for factor in self._terms(form, scale):
                rows += TIME, 0, factor
        self.call("walk_add_rows", True, listed(rows), len(forms))

    def _blocks(self) -> Iterator[Packed]:
        while (status := self.call("walk_next")) != Status.FINISHED:
            if status == Status.BLOCK:
                yield self.block()
            elif status == Status.ASIDE:
                yield self.aside()
            elif status == Status.PAUSED:
                self._pause()
            else:
                self.rows += self.result.count
                steps = status == Status.NEED_STEPS
                (self._supply_steps if steps else self._supply_normal_forms)(
                    array("I", self.given())
                )


class _Weight:
    """A polynomial that remembers its sums and products. Many steps share a few weights."""

    def __init__(self, poly: Poly, known: dict[str, _Weight]) -> None:
        self.poly, self._known = poly, known
        self._sums: dict[_Weight, _Weight] = {}
        self._products: dict[_Weight | int, _Weight] = {}
        self.factors: dict[int, list[int]] = {}

    @staticmethod
    def of(poly: Poly, known: dict[str, _Weight]) -> _Weight:
        return known.setdefault(str(poly), _Weight(poly, known))

    def __bool__(self) -> bool:
        return bool(self.poly)

    def __add__(self, other: _Weight) -> _Weight:
        if other not in self._sums:
            self._sums[other] = self.of(self.poly + other.poly, self._known)
        return self._sums[other]

    def __mul__(self, other: _Weight | int) -> _Weight:
        if other not in self._products:
            factor = other if isinstance(other, int) else other.poly
            self._products[other] = self.of(self.poly * factor, self._known)
        return self._products[other]


class SystemWalk(_Walk):
    """For a system whose weights are the model's terms, paired up in the Itô basis."""

    def __init__(
        self,
        shape: Shape,
        table: QTable,
        basis: Basis,
        make: Callable[[Callable[[Poly], _Weight]], tuple[System, list[Node]]],
    ) -> None:
        scales = [1] * table.letters
        for letter, weight in (term for rule in table.rules for term in rule.terms):
            scales[letter] = lcm(scales[letter], denominator([weight]))
        for (i, j), half_rho in table.pairings().items() if basis is Basis.ITO else ():
            scales[TIME] = lcm(scales[TIME], scales[i] * scales[j] * denominator([half_rho]))
        super().__init__(shape, scales)
        self.call("walk_set_means_aside", shape.correlated)
        known: dict[str, _Weight] = {}
        self._system, self._starts = make(lambda poly: _Weight.of(poly, known))
        self._nodes: list[Node] = [DONE]
        self._numbers = {DONE: 0}

    def _number(self, node: Node) -> int:
        number = self._numbers.setdefault(node, len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append(node)
        return number

    def _supply_steps(self, nodes: Sequence[int]) -> None:
        rows: list[int] = []
        for node in nodes:
            row: list[int] = []
            for letter, weight, target in self._system.steps(self._nodes[node]):
                if letter not in weight.factors:
                    weight.factors[letter] = self._terms(weight.poly, self._scales[letter])
                number = self._number(target)
                for factor in weight.factors[letter]:
                    row += letter, number, factor
            rows += node, len(row) // 3, *row
        self.call("walk_add_rows", False, listed(rows), len(nodes))

    def expand(self, state: int, ending: Word, stop: int | None) -> Iterator[Packed]:
        """A state's words that have this `ending` and at most `stop` letters.

        Those that have a mean come a second time, set aside.
        """
        node, stop = self._number(self._starts[state]), _NO_STOP if stop is None else stop
        self.call("walk_start", state, node, bytes(ending[::-1]), len(ending), stop)
        return self._blocks()


class _OwnSteps(_Walk):
    """The kernel finds the steps. One has the weight 1, or that of two letters which meet."""

    def __init__(self, shape: Shape, meetings: Mapping[tuple[int, int], Poly]) -> None:
        scales = [denominator(meetings.values()), *[1] * (shape.letters - 1)]
        super().__init__(shape, scales)
        one, letters = shape.ring.context.constant(1), range(shape.letters)
        weights = {(TIME, letter): self._terms(one, scales[letter]) for letter in letters}
        weights |= {pair: self._terms(rho, scales[TIME]) for pair, rho in meetings.items()}
        factors = [weights.get((i, j), []) for i, j in product(letters, letters)]
        spans = accumulate(map(len, factors), initial=0)
        self._weights = listed(spans), listed(chain.from_iterable(factors))


class ForestWalk(_OwnSteps):
    """For X-monomials."""

    def __init__(self, shape: Shape, table: QTable, basis: Basis) -> None:
        is_ito = basis is Basis.ITO
        pairings = table.pairings() if is_ito else {}
        super().__init__(shape, pairings)
        self.call("walk_use_forests", is_ito, *self._weights)

    def expand(self, x_monomials: bytes, stop: int | None) -> Iterator[Packed]:
        """The words, of at most `stop` letters, of the sum of these records."""
        while x_monomials:
            self.call("walk_plant", x_monomials, len(x_monomials), stop or _NO_STOP)
            x_monomials = x_monomials[self.result.size :]
            yield from self._blocks()


class ProductWalk(_OwnSteps):
    """For one product of two series."""

    def __init__(self, shape: Shape, rule: Product) -> None:
        super().__init__(shape, rule.covariations)
        budgets = (int(min(budget, _NO_STOP)) for budget in (rule.length_budget, rule.grade_budget))
        self.call("walk_use_products", *self._weights, *budgets)

    def _pause(self) -> None:
        check_steps(self.call("walk_pairs_met"), limits.COMPILED_PRODUCT_STEPS)

    def multiply(self, sides: Iterable[tuple[bytes, int]], half: bool) -> Iterator[Packed]:
        """Each side is some records and a state. The empty word is left out."""
        for records, state in sides:
            self.call("walk_add_series", records, len(records), state)
        self.call("walk_multiply", half)
        return self._blocks()
