"""Stage 3. Put the model's rules in place of the Qs: records (multiplicity, tree of rule numbers).

Trees with a Q that is zero in the model, or past its truncation, are dropped.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.algebra.truncation import Truncation
from stochexp_cli.artifacts.container import Record
from stochexp_cli.artifacts.header import Header, Kind
from stochexp_cli.errors import InputError
from stochexp_cli.expansion.trees import Tree, child_powers

_REMAKE = "Make it again with 'stochexp picard-q"


def header_from(source: Header, table: QTable, truncation: Truncation) -> Header:
    """Refuses Q-monomials that lack a tree which the model has within `truncation`."""
    _check_objects(source, table)
    _check_reach(source.truncation, truncation)
    return Header(Kind.X_POLYNOMIALS, truncation, table)


def _check_objects(source: Header, table: QTable) -> None:
    space = source.space
    if space.dimension != table.dimension or space.shown < len(table.states):
        with_time = ", counting t" if table.dimension > len(table.states) else ""
        raise InputError(
            f"made for dimension {space.shown}, but the model has dimension "
            f"{table.dimension}{with_time}. {_REMAKE} --dim {table.dimension}'."
        )
    degree = max((sum(slot.powers) for slot in table.slots), default=0)
    if degree > space.degree:
        raise InputError(
            f"made for degree {space.degree}, but the model has degree {degree}, so terms would "
            f"be lost. {_REMAKE} --degree {degree}'."
        )
    grades = {(slot.state, slot.powers): slot.grade for slot in space.slots}
    for slot in table.slots:
        if grades.get((slot.state, slot.powers), slot.grade + 1) > slot.grade:
            raise InputError(
                f"pruned for another model: this one needs more of Q{list(slot.powers)} for "
                f"{(*table.states, 't')[slot.state]}, so terms would be lost. "
                f"{_REMAKE} --degree {degree}', or with this --model."
            )


def _check_reach(stored: Truncation, wanted: Truncation) -> None:
    most_grade = min(wanted.grade_budget, 2 * wanted.length_budget)
    if (
        stored.length_budget < wanted.length_budget
        or stored.grade_budget < most_grade
        or stored.levels < wanted.levels
    ):
        raise InputError(
            f"made for {stored.describe()}, but the job needs {wanted.describe()}, so terms "
            f"would be lost. Ask for no more than it holds, or make it again."
        )


def polynomials(header: Header, monomials: Iterable[Record]) -> Iterator[Record]:
    table, truncation = header.table, header.truncation
    rules = {(slot.state, slot.powers): (i, slot.grade) for i, slot in enumerate(table.slots)}

    def with_rules(tree: Tree) -> tuple[Tree, int, int, int] | None:
        """The tree of rules, with its size, least grade and height."""
        rule = rules.get((tree[0], child_powers(tree, table.dimension)))
        if rule is None:
            return None
        nodes: list[int | Tree] = [rule[0]]
        size, grade, height = 1, rule[1], 0
        for child in map(subtree, tree[1:]):
            if child is None:
                return None
            nodes.append(child[0])
            size, grade, height = size + child[1], grade + child[2], max(height, child[3])
        return tuple(nodes), size, grade, height + 1

    subtree = lru_cache(1 << 15)(with_rules)
    longest, most_grade = truncation.length_budget, truncation.grade_budget
    for multiplicity, tree in monomials:
        found = with_rules(tree) if tree[0] < len(table.states) else None
        if (
            found
            and found[1] <= longest
            and found[2] <= most_grade
            and found[3] <= truncation.iterations
        ):
            yield multiplicity, found[0]
