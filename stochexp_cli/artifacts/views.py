"""A stored result with values put in, and an expansion's terms."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

from stochexp_cli.algebra.exactness import final_grade
from stochexp_cli.algebra.truncation import Basis, order_of
from stochexp_cli.algebra.words import Word, word_grade
from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.coefficients import Coefficients
from stochexp_cli.model.settings import resolved
from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.expr import Expr


class ModelView:
    """An artifact that holds a model, with values put in for some of its names."""

    settable: tuple[str, ...] = ()

    def __init__(
        self, artifact: Artifact, values: Mapping[str, Expr], digits: int | None = None
    ) -> None:
        self.digits = digits
        self.artifact, self.header, self.table = artifact, artifact.header, artifact.header.table
        fixed = dict(self.table.fixed)
        known = (*self.table.parameters, *self.table.functions, *self.settable)
        values = resolved(values, known, self.table.states, fixed)
        self.values = fixed | values
        self.coefficients = Coefficients(self.table, values)
        self.parameters = self.coefficients.parameters
        self.driver_law = self.coefficients.driver_law
        self.functions = tuple(name for name in self.table.functions if name not in values)
        self.function_names = tuple(name.partition("(")[0] for name in self.functions)


@dataclass(frozen=True, slots=True)
class Term:
    state: str
    word: Word
    coefficient: Expr


class ExpansionView(ModelView):
    def __init__(
        self, artifact: Artifact, values: Mapping[str, Expr], digits: int | None = None
    ) -> None:
        super().__init__(artifact, values, digits)
        self.is_ito = self.header.basis is Basis.ITO
        self.integral = "I" if self.is_ito else "J"
        self._final_grade = final_grade(self.table, self.header.truncation, self.header.basis)
        self.final_order = None if self._final_grade is None else order_of(self._final_grade)
        if self.coefficients.may_be_undefined:
            deque(self.terms(), maxlen=0)  # so that the error comes before any output

    def is_final(self, word: Word) -> bool:
        """Whether further iterations are sure to leave this word's coefficient as it is."""
        if self._final_grade is None or word_grade(word) <= self._final_grade:
            return True
        return not self.is_ito and len(word) <= self.header.truncation.iterations

    def terms(self) -> Iterator[Term]:
        with checking(self.artifact.name):
            for state, word, monomials, scalars in self.artifact.records:
                if coefficient := rounded(self.coefficients(monomials, scalars), self.digits):
                    yield Term(self.table.states[state], word, coefficient)

    def by_state(self) -> Iterator[tuple[str, Iterator[Term]]]:
        """Every state, those with no terms too. Use each one's terms before asking for the next."""
        groups = groupby(self.terms(), attrgetter("state"))
        group = next(groups, None)
        for state in self.table.states:
            if group is not None and group[0] == state:
                yield group
                group = next(groups, None)
            else:
                yield state, iter(())
