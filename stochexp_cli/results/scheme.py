"""A scheme as text, JSON or LaTeX, and what every format says about it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations

from stochexp_cli.algebra.words import Word
from stochexp_cli.model.model import Model
from stochexp_cli.results.formats.json import dumps
from stochexp_cli.results.formats.notebook import aligned
from stochexp_cli.results.formats.trees import weighted
from stochexp_cli.results.formats.typesetting import LatexPrinter, displayed, equation
from stochexp_cli.results.notes import BROWNIAN, heading_notes, letters_of, one_line
from stochexp_cli.simulation.integrals import multiplier, obstacle
from stochexp_cli.simulation.schemes import Scheme, Term
from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.expr import ONE, Expr, symbol, symbols_in
from stochexp_cli.symbolic.printing import Printer, show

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
        if model.increments:
            yield "The model is Q rules, so each state stands for its increment Y_t - Y_0."
        if not model.drivers:
            return
        names = [f"{'driver ' * name.isdigit()}{name}" for name in model.drivers]
        letters = ", ".join(f"{i} = {name}" for i, name in enumerate(("time", *names)))
        yield f"I is an Ito integral over the step. Letters, innermost first: {one_line(letters)}"
        yield BROWNIAN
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
    yield from (f"# {note}" for note in view.notes())
    for state, terms in view.by_state():
        yield f"{state}(t + {view.step}) = {state}"
        for coefficient, factor in terms:
            term = weighted(coefficient, show.factor(factor))
            yield f"  {term}" if term[0] == "-" else f"  +{term}"


def json(view: SchemeView) -> Iterator[str]:
    scheme, model, python = view.scheme, view.model, Printer("**")
    terms = [
        {"state": state, "word": word, "coefficient": python(rounded(coefficient, view.digits))}
        for state, words in zip(scheme.states, scheme.coefficients, strict=True)
        for word, coefficient in words.items()
    ]
    about = {
        "kind": "scheme",
        "sense": scheme.order.sense,
        "order": float(scheme.order.value),
        "basis": "ito",
        "step": view.step,
        "states": scheme.states,
        "drivers": model.drivers,
        "parameters": view.parameters,
        "set": {name: python(value) for name, value in model.fixed.items()},
        "driver_law": "brownian",
        "correlation": [list(map(python, row)) for row in model.correlation],
        "levy_areas": bool(scheme.areas),
        "drawable": obstacle(scheme) is None,
        "words": scheme.words,
    }
    yield dumps(about | {"terms": terms})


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
    return aligned(equations, f"{view.scheme.order}, in Itô integrals of Brownian drivers")
