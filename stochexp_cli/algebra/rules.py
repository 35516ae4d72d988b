"""The objects Q: which ones exist, and what a model says they are."""

from dataclasses import dataclass
from functools import cached_property

from stochexp_cli.algebra.words import letter_grade
from stochexp_cli.symbolic.calculus import Condition
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.ring import Poly, Ring


@dataclass(frozen=True, order=True)
class Slot:
    """Q[powers] of one state, and the least grade among its letters."""

    state: int
    powers: tuple[int, ...]
    grade: int = 1


@dataclass(frozen=True)
class Rule:
    """Q[powers] of one state as (letter, coefficient) pairs, none of them zero."""

    state: int
    powers: tuple[int, ...]
    terms: tuple[tuple[int, Poly], ...]

    @cached_property
    def slot(self) -> Slot:
        return Slot(self.state, self.powers, min(letter_grade(letter) for letter, _ in self.terms))


@dataclass(frozen=True)
class QTable:
    """All that an expansion needs to know of a model."""

    name: str
    description: str
    states: tuple[str, ...]
    # More than len(states) if time or a driver is a hidden state, after the others.
    dimension: int
    drivers: tuple[str, ...]
    parameters: tuple[str, ...]
    # The names that were given values before anything was computed.
    fixed: tuple[tuple[str, Expr], ...]
    conditions: tuple[Condition, ...]
    ring: Ring
    # (i, j, rho_ij) for letters i < j, where that is not zero
    correlation: tuple[tuple[int, int, Poly], ...]
    rules: tuple[Rule, ...]
    # The signatures of the functions that have no formula.
    functions: tuple[str, ...] = ()

    @property
    def slots(self) -> tuple[Slot, ...]:
        return tuple(rule.slot for rule in self.rules)

    @property
    def letters(self) -> int:
        return len(self.drivers) + 1

    def pairings(self) -> dict[tuple[int, int], Poly]:
        """rho_ij / 2 for each ordered pair of noise letters where it is not zero."""
        half = self.ring.context.constant(1) / 2
        pairings = {(letter, letter): half for letter in range(1, self.letters)}
        for i, j, rho in self.correlation:
            pairings[i, j] = pairings[j, i] = rho / 2
        return pairings
