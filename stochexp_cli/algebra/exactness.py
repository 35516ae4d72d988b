"""Which terms of an iterate are already those of the true solution."""

from collections.abc import Sequence
from math import inf

from stochexp_cli.algebra.counting import longest_word
from stochexp_cli.algebra.rules import QTable, Slot
from stochexp_cli.algebra.truncation import Basis, Truncation, tightest


def _cost_reached(slots: Sequence[Slot], shown: int, iterations: int) -> int | None:
    """Words up to this cost have their final coefficient; None if all words do.

    Iteration R lacks exactly the trees taller than R, so find the cheapest of them.
    """
    states = range(len(slots[0].powers)) if slots else range(0)

    def with_children(slot: Slot, cheapest: list[float]) -> float:
        return slot.cost + sum(cheapest[s] * count for s, count in enumerate(slot.powers) if count)

    cheapest = [inf for _ in states]
    for _ in states:
        for slot in slots:
            cheapest[slot.state] = min(cheapest[slot.state], with_children(slot, cheapest))
    # (parent, child, cost of the parent's node and its other children)
    edges = [
        (slot.state, child, cost - cheapest[child])
        for slot in slots
        if (cost := with_children(slot, cheapest)) < inf
        for child in states
        if slot.powers[child]
    ]
    tall = cheapest
    for _ in range(iterations):
        taller = [inf for _ in states]
        for parent, child, cost in edges:
            taller[parent] = min(taller[parent], cost + tall[child])
        tall = taller
    first_missing = min(tall[:shown], default=inf)
    return None if first_missing == inf else int(first_missing) - 1


def final_cost(table: QTable, truncation: Truncation, basis: Basis) -> int | None:
    """Kept words up to this cost are final; None if every kept word is."""
    source = truncation.stratonovich_source(basis, bool(table.drivers))
    if source.iterations >= source.length_budget:
        return None
    cost = _cost_reached(table.slots, len(table.states), source.iterations)
    return None if cost is None or cost >= source.cost_budget else cost


def is_whole_solution(table: QTable, truncation: Truncation) -> bool:
    """Whether nothing was cut off and further iterations would add nothing."""
    return truncation.longest is None and final_cost(table, truncation, Basis.STRATONOVICH) is None


def exact_through(table: QTable, truncation: Truncation, basis: Basis) -> int:
    """A power of t through which the mean is the true one. The words of order k give t^k."""
    length = truncation.max_length
    if length is not None and (basis is Basis.ITO or not table.drivers):
        length *= 2  # only words of time letters count, and each costs 2
    cost = tightest(final_cost(table, truncation, basis), truncation.max_cost, length)
    if cost is None:
        return max(truncation.iterations, longest_word(table, truncation))
    return cost // 2
