"""A scheme as text or LaTeX, and what every format says about it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations

from stochexp_cli.algebra.words import Word
from stochexp_cli.model.model import Model
from stochexp_cli.results.formats.notebook import aligned
from stochexp_cli.results.formats.text import comments, signed
from stochexp_cli.results.formats.trees import weighted
from stochexp_cli.results.formats.typesetting import LatexPrinter, displayed, equation
from stochexp_cli.results.notes import (
    driver_label,
    heading_notes,
    law_notes,
    letters_note,
    letters_of,
    one_line,
)
from stochexp_cli.simulation.integrals import multiplier, obstacle
from stochexp_cli.simulation.schemes import Scheme, Term
from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.expr import ONE, Expr, symbol, symbols_in
from stochexp_cli.symbolic.printing import show

_STEP_NAMES = ("h", "tau", "Delta", "delta")


def _integral(word: Word) -> Expr:
    """A symbol that no model can have."""
    return symbol(f"I[{letters_of(word)}]")


@dataclass(frozen=True)
class SchemeView:
    model: Model
    scheme: Scheme
    digits: int | None

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """All but those that only say where the model starts, so every order has the same."""
        model = self.model
        exprs = chain.from_iterable((*model.fields, *model.correlation))
        used = symbols_in(exprs)
        return tuple(sorted(used.intersection(model.parameters)))

    @cached_property
    def step(self) -> str:
        model = self.model
        taken = {*model.variables, *model.parameters, *model.fixed, *model.drivers}
        taken |= {signature.partition("(")[0] for signature in (*model.functions, *model.fixed)}
        spare = (f"h{number}" for number in range(len(taken) + 1))
        return next(name for name in chain(_STEP_NAMES, spare) if name not in taken)

    def multiplier(self, term: Term, integral: Callable[[Word], Expr] = _integral) -> Expr:
        return multiplier(term, symbol(self.step), integral, self.scheme.process.drivers)

    def by_state(self) -> Iterator[tuple[str, list[tuple[Expr, Expr]]]]:
        """Each state with its terms, as (coefficient, what that multiplies)."""
        for row, state in enumerate(self.scheme.states):
            terms = (term for term in self.scheme.terms if term.row == row)
            yield state, [(rounded(t.coefficient, self.digits), self.multiplier(t)) for t in terms]

    def notes(self) -> Iterator[str]:
        scheme, model = self.scheme, self.model
        yield from heading_notes(model.name, model.description, self.parameters, model.fixed)
        yield f"The Ito-Taylor scheme of {scheme.order}: one step, from any time t and state."
        yield from law_notes(scheme.process.drivers, model.increments)
        if scheme.caveat:
            yield scheme.caveat
        if not model.drivers:
            return
        names = list(map(driver_label, model.drivers))
        yield f"I is an Ito integral over the step. {letters_note(model.drivers)}"
        if correlated := [
            f"corr({names[i]}, {names[j]}) = {show(model.correlation[i][j])}"
            for i, j in combinations(range(len(names)), 2)
            if model.correlation[i][j]
        ]:
            yield f"The integrals are of the correlated drivers: {one_line(', '.join(correlated))}"
        if scheme.areas:
            yield "The noises do not commute, so the scheme needs Levy areas."
        elif len(names) > 1 and scheme.order.keeps((1, 2)):
            yield "The noises commute at this order, so the scheme needs no Levy areas."
        if obstacle(scheme):
            yield "Its integrals are too costly to draw, so there is no code or simulation of it."


def text(view: SchemeView) -> Iterator[str]:
    yield from comments(view.notes())
    for state, terms in view.by_state():
        yield f"{state}(t + {view.step}) = {state}"
        yield from (signed(weighted(value, show.factor(factor))) for value, factor in terms)


class _Typesetter(LatexPrinter):
    def symbol(self, name: str) -> str:
        return f"I^{{({name[2:-1]})}}" if name.endswith("]") else super().symbol(name)

    def power(self, base: str, exponent: str) -> str:
        return super().power(self.bracket(base) if base.startswith("I^") else base, exponent)


def _sides(view: SchemeView) -> Iterator[tuple[str, Iterator[str]]]:
    printer = _Typesetter(view.scheme.states, (*view.parameters, view.step))
    for state, terms in view.by_state():
        pieces = (printer.pieces(value, printer.factor(factor)) for value, factor in terms)
        start = printer.pieces(ONE, printer.symbol(state))
        yield f"{printer.symbol(state)}(t + {printer.symbol(view.step)})", chain(start, *pieces)


def latex(view: SchemeView) -> Iterator[str]:
    return displayed(view.notes(), (equation(*sides, is_equal=False) for sides in _sides(view)))


def in_a_notebook(view: SchemeView) -> str:
    equations = ((f"{left} &\\approx", pieces) for left, pieces in _sides(view))
    law = view.scheme.process.drivers.name.title()
    return aligned(equations, f"{view.scheme.order}, in Itô integrals of {law} drivers")
