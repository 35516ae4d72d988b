"""The iterates as one triangular system, dz_r = sum_i f_i(y0 + z_(r-1)) dX^i with z_0 = 0."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import TypeAlias

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Basis, Truncation
from stochexp_cli.algebra.words import letter_grade
from stochexp_cli.expansion.walk import DONE, Node, Step, System, Weight, in_basis, merged
from stochexp_cli.symbolic.ring import Poly

# A monomial in the z_r, as sorted numbers r * dimension + state; letters left; grade left.
_Node: TypeAlias = tuple[tuple[int, ...], float, float]


class _Iterates:
    def __init__(self, table: QTable, weigh: Callable[[Poly], Weight]) -> None:
        self._dimension = table.dimension
        self._terms: list[list[tuple[tuple[int, ...], int, Weight]]] = [
            [] for _ in range(table.dimension)
        ]
        for rule in sorted(table.rules, key=lambda rule: sum(rule.powers)):
            children = tuple(state for state, power in enumerate(rule.powers) for _ in range(power))
            self._terms[rule.state] += [(children, letter, weigh(c)) for letter, c in rule.terms]
        self._cached_steps = lru_cache(1 << 14)(lambda node: merged(self._derivation(node)))

    def steps(self, node: _Node) -> Sequence[Step]:
        return self._cached_steps(node)

    def fewest_letters(self, node: _Node) -> int:
        return len(node[0])

    def _derivation(self, node: _Node) -> Iterator[Step]:
        monomial, letters, grade = node
        dimension = self._dimension
        for variable in dict.fromkeys(monomial):
            level, state = divmod(variable, dimension)
            place, copies = monomial.index(variable), monomial.count(variable)
            others = monomial[:place] + monomial[place + 1 :]
            for children, letter, weight in self._terms[state]:
                degree = len(others) + len(children)
                if degree >= letters or (children and level == 1):
                    break
                grade_left = grade - letter_grade(letter)
                letters_left = min(letters - 1, grade_left)
                if degree > letters_left:
                    continue
                factors = others + tuple((level - 1) * dimension + child for child in children)
                # No factor can use more than `top` letters, and on such words z_r is z_top for
                # every r above. Merging them is what keeps the monomials few.
                top = letters_left - degree + 1
                if factors and max(factors) // dimension > top:
                    ceiling = int(top) * dimension
                    factors = tuple(min(v, ceiling + v % dimension) for v in factors)
                target = (tuple(sorted(factors)), letters_left, grade_left) if factors else DONE
                yield letter, weight * copies, target


def iterate_system(
    table: QTable, truncation: Truncation, basis: Basis, weigh: Callable[[Poly], Weight]
) -> tuple[System, list[Node]]:
    """The system, and the node of each state's last iterate."""
    source = truncation.stratonovich_source(basis, bool(table.drivers))
    system, enter = in_basis(_Iterates(table, weigh), basis, truncation, table.pairings(), weigh)
    return system, [
        enter(
            ((source.levels * table.dimension + state,), source.length_budget, source.grade_budget)
        )
        for state in range(len(table.states))
    ]
