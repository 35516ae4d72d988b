"""Which terms of an iterate are already those of the true solution."""

from collections.abc import Sequence
from math import inf

from stochexp_cli.algebra.counting import longest_word
from stochexp_cli.algebra.rules import QTable, Slot
from stochexp_cli.algebra.truncation import Basis, Truncation, tightest


def _grade_reached(slots: Sequence[Slot], shown: int, iterations: int) -> int | None:
    """Words up to this grade have their final coefficient; None if all words do.

    Iteration R lacks exactly the trees taller than R, so find the cheapest of them.
    """
    states = range(len(slots[0].powers)) if slots else range(0)

    def with_children(slot: Slot, cheapest: list[float]) -> float:
        return slot.grade + sum(cheapest[s] * count for s, count in enumerate(slot.powers) if count)

    cheapest = [inf for _ in states]
    for _ in states:
        for slot in slots:
            cheapest[slot.state] = min(cheapest[slot.state], with_children(slot, cheapest))
    # (parent, child, grade of the parent's node and its other children)
    edges = [
        (slot.state, child, grade - cheapest[child])
        for slot in slots
        if (grade := with_children(slot, cheapest)) < inf
        for child in states
        if slot.powers[child]
    ]
    tall = cheapest
    for _ in range(iterations):
        taller = [inf for _ in states]
        for parent, child, grade in edges:
            taller[parent] = min(taller[parent], grade + tall[child])
        tall = taller
    first_missing = min(tall[:shown], default=inf)
    return None if first_missing == inf else int(first_missing) - 1


def final_grade(table: QTable, truncation: Truncation, basis: Basis) -> int | None:
    """Kept words up to this grade are final; None if every kept word is."""
    source = truncation.stratonovich_source(basis, bool(table.drivers))
    if source.iterations >= source.length_budget:
        return None
    grade = _grade_reached(table.slots, len(table.states), source.iterations)
    return None if grade is None or grade >= source.grade_budget else grade


def is_whole_solution(table: QTable, truncation: Truncation) -> bool:
    """Whether nothing was cut off and further iterations would add nothing."""
    return truncation.longest is None and final_grade(table, truncation, Basis.STRATONOVICH) is None


def exact_through(table: QTable, truncation: Truncation, basis: Basis) -> int:
    """A power of t through which the mean is the true one. The words of order k give t^k."""
    length = truncation.max_length
    if length is not None and (basis is Basis.ITO or not table.drivers):
        length *= 2  # only words of time letters count, and each has grade 2
    grade = tightest(final_grade(table, truncation, basis), truncation.max_grade, length)
    if grade is None:
        return max(truncation.iterations, longest_word(table, truncation))
    return grade // 2
