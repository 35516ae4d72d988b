"""The artifacts of the first four stages, in Q and ▷."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from stochexp_cli.algebra.rules import Rule
from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.header import Kind, QSpace
from stochexp_cli.artifacts.values import read_scalar
from stochexp_cli.artifacts.views import ModelView
from stochexp_cli.errors import InputError
from stochexp_cli.expansion.trees import Tree, child_powers
from stochexp_cli.results.notes import model_notes
from stochexp_cli.symbolic.expr import ONE, Expr, number
from stochexp_cli.symbolic.printing import show, signed_sum


@dataclass(frozen=True, slots=True)
class TreeTerm:
    # A state, or for `picard-q` one iterate of it.
    state: str
    coefficient: Expr
    monomial: str


def weighted(coefficient: Expr, text: str, joint: str = " ") -> str:
    if coefficient == ONE:
        return text
    written = show.factor(coefficient)
    return f"-{text}" if written == "-1" else f"{written}{joint}{text}"


def _grafted(children: Sequence[str], root: str) -> str:
    """(the product of the children) ▷ root"""
    factors = []
    for child, run in groupby(sorted(children, key=lambda child: (len(child), child))):
        copies = len(list(run))
        bracketed = f"({child})" if "▷" in child else child
        factors.append(bracketed if copies == 1 else f"{bracketed}^{copies}")
    if not factors:
        return root
    return f"{factors[0]} ▷ {root}" if len(children) == 1 else f"({'*'.join(factors)}) ▷ {root}"


def _tree_writer(root: Callable[[Tree], str]) -> Callable[[Tree], str]:
    @lru_cache(1 << 12)
    def write(tree: Tree) -> str:
        return _grafted(list(map(write, tree[1:])), root(tree))

    return write


def _state_name(space: QSpace, state: int) -> str:
    return "Y" if space.dimension == 1 else f"Y{state + 1}"


def _q_name(state: int, powers: Sequence[int]) -> str:
    return f"Q{powers[0]}" if len(powers) == 1 else f"Q{state + 1}[{','.join(map(str, powers))}]"


class TreeView:
    def __init__(self, artifact: Artifact, values: Mapping[str, Expr]) -> None:
        self.artifact, self.header = artifact, artifact.header
        self._model = None
        if not isinstance(self.header.subject, QSpace):
            self._model = ModelView(artifact, values)
            for rule in self.header.table.rules:  # so that a bad value is met before any output
                self._rule_text(self._model, rule)
        elif values:
            raise InputError(f"--set: {artifact.name} holds only Qs, so it has no names to set.")

    def notes(self) -> Iterator[str]:
        if self._model is None:
            yield f"Degree {self.header.space.degree}, dimension {self.header.space.dimension}"
        else:
            yield from model_notes(self._model)
        is_compact = self.header.kind is Kind.Q_EXPANSION
        form = "a recursion" if is_compact else self.artifact.contents
        yield f"The increment Y_t - Y_0 as {form}: {self.header.truncation.describe()}."

    def terms(self) -> Iterator[TreeTerm]:
        with checking(self.artifact.name):
            if self._model is None:
                is_compact = self.header.kind is Kind.Q_EXPANSION
                yield from self._iterates() if is_compact else self._q_monomials()
            elif self.header.kind is Kind.X_POLYNOMIALS:
                yield from self._x_polynomials(self._model)
            else:
                yield from self._x_monomials(self._model)

    def _iterates(self) -> Iterator[TreeTerm]:
        space = self.header.space
        for iteration, state, indices in self.artifact.records:
            for powers in (space.slots[index].powers for index in indices):
                children = [
                    f"{_state_name(space, child)}({iteration - 1})"
                    for child, copies in enumerate(powers)
                    for _ in range(copies)
                ]
                monomial = _grafted(children, _q_name(state, powers))
                yield TreeTerm(f"{_state_name(space, state)}({iteration})", ONE, monomial)

    def _q_monomials(self) -> Iterator[TreeTerm]:
        space = self.header.space
        write = _tree_writer(lambda tree: _q_name(tree[0], child_powers(tree, space.dimension)))
        for multiplicity, tree in self.artifact.records:
            state = _state_name(space, tree[0])
            yield TreeTerm(state, number(read_scalar(multiplicity)), write(tree))

    @staticmethod
    def _rule_text(model: ModelView, rule: Rule) -> str:
        terms = ((letter, model.coefficients.of_poly(poly)) for letter, poly in rule.terms)
        return f"({signed_sum(weighted(c, f'J[{letter}]') for letter, c in terms if c)})"

    def _x_polynomials(self, model: ModelView) -> Iterator[TreeTerm]:
        rules = model.table.rules
        texts = [self._rule_text(model, rule) for rule in rules]
        write = _tree_writer(lambda tree: texts[tree[0]])
        for multiplicity, tree in self.artifact.records:
            state = model.table.states[rules[tree[0]].state]
            yield TreeTerm(state, number(read_scalar(multiplicity)), write(tree))

    def _x_monomials(self, model: ModelView) -> Iterator[TreeTerm]:
        write = _tree_writer(lambda tree: f"J[{tree[0]}]")
        for state, tree, monomials, scalars in self.artifact.records:
            if coefficient := model.coefficients(monomials, scalars):
                yield TreeTerm(model.table.states[state], coefficient, write(tree))
