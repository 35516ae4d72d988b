"""The log transition density in every format."""

from collections.abc import Iterator, Mapping
from itertools import chain, starmap
from typing import Any

from stochexp_cli.estimation.transition.formula import LogDensity
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.drivers import law_of
from stochexp_cli.results.base import Result
from stochexp_cli.results.formats import FORMATS, c, csv, mathematica, python, text
from stochexp_cli.results.formats.names import renaming_note
from stochexp_cli.results.formats.notebook import relations_latex
from stochexp_cli.results.formats.program import Program, with_generic
from stochexp_cli.results.formats.typesetting import LatexPrinter, displayed, equation
from stochexp_cli.results.notes import heading_notes, law_notes
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.display import bracketed, times
from stochexp_cli.symbolic.expr import ONE, Expr, symbol, symbols_in, total, whole_power
from stochexp_cli.symbolic.generic import is_function
from stochexp_cli.symbolic.printing import in_python, show

_LABEL = "log_density"


class Density(Result):
    """`log_density` is a sympy expression in the states, their initial values and the step t."""

    _FORMATS = FORMATS

    order: int
    lamperti: bool
    conditions: list[str]
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    log_density: Any

    def __init__(self, density: LogDensity, digits: int | None, step: Mapping[str, Expr]) -> None:
        """`step` holds the value of t, if it has one."""
        self._step = Substitution(step)
        self._values = {**density.model.fixed, **step}
        self._density, self._model, self._digits = density, density.model, digits
        exprs = (
            *density.logarithms,
            *density.displacements,
            *density.terms.values(),
            *step.values(),
        )
        used = symbols_in(exprs) - {TIME_NAME, *self._model.states}
        taken, stem = {*used, *self._model.states}, "u"
        while any(name == stem or name.startswith(f"{stem}_") for name in taken):
            stem += "u"
        names = (
            [stem] if len(self._model.states) == 1 else [f"{stem}_{s}" for s in self._model.states]
        )
        self._moves = {
            name: rounded(u, digits) for name, u in zip(names, density.displacements, strict=True)
        }
        fields = {
            "kind": "density",
            "order": density.order,
            "lamperti": density.is_lamperti,
            "conditions": [f"{in_python(expr)} != 0" for expr in density.conditions],
            "states": self._model.states,
            "parameters": tuple(sorted(name for name in used if not is_function(name))),
            _LABEL: bracketed(total(starmap(times, self._terms())), self._moves),
            "set": self._values,
        }
        super().__init__(fields)

    def _terms(self) -> Iterator[tuple[Expr, Expr]]:
        """(coefficient, a product of powers of the moves and of t)"""
        yield from (
            (rounded(self._step(term), self._digits), ONE) for term in self._density.logarithms
        )
        for powers, coefficient in self._density.terms.items():
            element = ONE
            for name, exponent in zip((*self._moves, TIME_NAME), powers, strict=True):
                element *= whole_power(symbol(name), exponent)
            if self._step.values:
                scale = whole_power(symbol(TIME_NAME), powers[-1])
                coefficient, element = (
                    coefficient * self._step(scale),
                    element * whole_power(scale, -1),
                )
            yield rounded(coefficient, self._digits), element

    def _notes(self) -> Iterator[str]:
        density, model = self._density, self._model
        yield from heading_notes(model.name, model.description, self.parameters, self._values)
        yield from law_notes(law_of(model), model.increments)
        start = ", ".join(
            f"{name} = {show(value)}"
            for name, value in zip(model.states, model.initial, strict=False)
        )
        when = f" at time {show(density.start_time)}" if TIME_NAME in model.variables else ""
        variable = ", in Lamperti's variable" * density.is_lamperti
        yield (
            f"The log density of the states a step t after {start}{when}: order "
            f"{density.order}{variable}."
        )
        yield (
            f"For moves of size sqrt(t) the error is of order t^{density.order + 0.5}. Far in the "
            f"tails it is poor."
        )
        yield from (f"It holds where {show(expr)} != 0." for expr in density.conditions)

    def _latex_sides(self) -> Iterator[tuple[str, Iterator[str], bool]]:
        printer = LatexPrinter(self._model.states, (*self.parameters, *self._moves))
        pieces = (
            printer.pieces(value, "" if element == ONE else printer(element))
            for value, element in self._terms()
        )
        yield "\\log p", chain.from_iterable(pieces), False
        for name, move in self._moves.items():
            yield printer.symbol(name), printer.pieces(move, ""), True

    def __repr__(self) -> str:
        return f"<Density of {', '.join(self.states)}, to order {self.order}>"

    def _repr_latex_(self) -> str:
        return relations_latex(self._latex_sides())

    def _as_text(self) -> Iterator[str]:
        yield from text.comments(self._notes())
        yield from (f"{name} = {show(move)}" for name, move in self._moves.items())
        yield "log p ="
        yield from starmap(text.term_line, self._terms())

    def _as_latex(self) -> Iterator[str]:
        return displayed(self._notes(), starmap(equation, self._latex_sides()))

    def _as_mathematica(self) -> Iterator[str]:
        printer = mathematica.WolframPrinter((*self.parameters, *self.states))
        notes = [*self._notes(), *renaming_note(printer.names)]
        return mathematica.rules(notes, [(_LABEL, printer.terms(self._fields[_LABEL]))])

    def _as_csv(self) -> Iterator[str]:
        rows = (
            (csv.as_text(bracketed(element, self._moves)), csv.as_text(value))
            for value, element in self._terms()
        )
        return csv.table(("factor", "coefficient"), rows, (*self.parameters, *self.states))

    def _inputs(self) -> dict[str, str]:
        varying = (*self.states, *[TIME_NAME] * (TIME_NAME not in self._values))
        return with_generic(self.parameters, [self._fields[_LABEL]]) | {n: n for n in varying}

    def _as_python(self) -> Iterator[str]:
        names = python.python_names(self._inputs())
        program = Program(python.PYTHON, names)
        program.add(0, self._fields[_LABEL], ())
        yield from python.opening(self._notes(), names)
        yield f"\ndef density({', '.join(names.values())}):"
        yield '    """The log density, by the key log_density. Arguments broadcast as arrays."""'
        yield from python.body(program, list(names.values()), [_LABEL])

    def _as_c(self) -> Iterator[str]:
        inputs = self._inputs()
        program = c.program_for(inputs)
        program.add(0, self._fields[_LABEL], ())
        yield from c.comments(self._notes())
        yield "#include <math.h>"
        yield from c.function("density", inputs, program, ["the log density"], has_integrals=False)
