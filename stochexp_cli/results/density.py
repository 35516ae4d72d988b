"""The log transition density in every format."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from stochexp_cli.estimation.transition.formula import LogDensity
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.results.formats import c, csv, mathematica, python
from stochexp_cli.results.formats.json import dumps
from stochexp_cli.results.formats.names import renaming_note
from stochexp_cli.results.formats.program import Program, with_generic
from stochexp_cli.results.formats.trees import weighted
from stochexp_cli.results.formats.typesetting import LatexPrinter, displayed, equation
from stochexp_cli.results.notes import heading_notes, moment_notes
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.display import bracketed, times
from stochexp_cli.symbolic.expr import ONE, Expr, symbol, symbols_in, total, whole_power
from stochexp_cli.symbolic.generic import is_function
from stochexp_cli.symbolic.printing import Printer, show

_LABEL = "log_density"
_python = Printer("**")


class DensityView:
    def __init__(self, density: LogDensity, digits: int | None, step: Mapping[str, Expr]) -> None:
        """`step` holds the value of t, if it has one."""
        self._step = Substitution(step)
        self.values = {**density.model.fixed, **step}
        self.density, self.model, self._digits = density, density.model, digits
        exprs = (
            *density.logarithms,
            *density.displacements,
            *density.terms.values(),
            *step.values(),
        )
        used = symbols_in(exprs) - {HORIZON, *self.model.states}
        self.parameters = tuple(sorted(name for name in used if not is_function(name)))
        taken, stem = {*used, *self.model.states}, "u"
        while any(name == stem or name.startswith(f"{stem}_") for name in taken):
            stem += "u"
        names = (
            [stem] if len(self.model.states) == 1 else [f"{stem}_{s}" for s in self.model.states]
        )
        self.moves = {
            name: rounded(u, digits) for name, u in zip(names, density.displacements, strict=True)
        }

    def terms(self) -> Iterator[tuple[Expr, Expr]]:
        """(coefficient, a product of powers of the moves and of t)"""
        yield from (
            (rounded(self._step(term), self._digits), ONE) for term in self.density.logarithms
        )
        for powers, coefficient in self.density.terms.items():
            element = ONE
            for name, exponent in zip((*self.moves, HORIZON), powers, strict=True):
                element *= whole_power(symbol(name), exponent)
            if self._step.values:
                scale = whole_power(symbol(HORIZON), powers[-1])
                coefficient, element = (
                    coefficient * self._step(scale),
                    element * whole_power(scale, -1),
                )
            yield rounded(coefficient, self._digits), element

    def whole(self) -> Expr:
        return bracketed(total(times(*term) for term in self.terms()), self.moves)

    def notes(self) -> Iterator[str]:
        density, model = self.density, self.model
        yield from heading_notes(model.name, model.description, self.parameters, self.values)
        yield from moment_notes(True, model.increments, ())
        start = ", ".join(
            f"{name} = {show(value)}"
            for name, value in zip(model.states, model.initial, strict=False)
        )
        when = f" at time {show(density.start_time)}" if HORIZON in model.variables else ""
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

    def fields(self) -> dict[str, Any]:
        """All but the expressions."""
        return {
            "kind": "density",
            "order": self.density.order,
            "lamperti": self.density.is_lamperti,
            "conditions": [f"{_python(expr)} != 0" for expr in self.density.conditions],
            "states": self.model.states,
            "parameters": self.parameters,
        }

    def latex_sides(self) -> Iterator[tuple[str, Iterator[str], bool]]:
        printer = LatexPrinter(self.model.states, (*self.parameters, *self.moves))
        pieces = (
            printer.pieces(value, "" if element == ONE else printer(element))
            for value, element in self.terms()
        )
        yield "\\log p", chain.from_iterable(pieces), False
        for name, move in self.moves.items():
            yield printer.symbol(name), printer.pieces(move, ""), True


def _text(view: DensityView) -> Iterator[str]:
    yield from (f"# {note}" for note in view.notes())
    yield from (f"{name} = {show(move)}" for name, move in view.moves.items())
    yield "log p ="
    for coefficient, element in view.terms():
        term = show(coefficient) if element == ONE else weighted(coefficient, show(element), " * ")
        yield f"  {term}" if term[0] == "-" else f"  +{term}"


def _code(view: DensityView, format_name: str) -> Iterator[str]:
    whole, varying = view.whole(), (*view.model.states, *[HORIZON] * (HORIZON not in view.values))
    inputs = with_generic(view.parameters, [whole]) | {name: name for name in varying}
    names = python.python_names(inputs)
    program = Program(python.PYTHON, names) if format_name == "python" else c.program_for(inputs)
    program.add(0, whole, ())
    if format_name == "python":
        yield from python.opening(view.notes(), names)
        yield f"\ndef density({', '.join(names.values())}):"
        yield '    """The log density, by the key log_density. Arguments broadcast as arrays."""'
        yield from python.body(program, list(names.values()), [_LABEL])
    else:
        yield from c.comments(view.notes())
        yield "#include <math.h>"
        yield from c.function("density", inputs, program, ["the log density"], has_integrals=False)


def density_lines(view: DensityView, format_name: str) -> Iterator[str]:
    if format_name == "text":
        yield from _text(view)
    elif format_name == "json":
        values = {name: _python(value) for name, value in view.values.items()}
        yield dumps(view.fields() | {_LABEL: _python(view.whole()), "set": values})
    elif format_name == "latex":
        yield from displayed(view.notes(), (equation(*sides) for sides in view.latex_sides()))
    elif format_name == "mathematica":
        printer = mathematica.WolframPrinter((*view.parameters, *view.model.states))
        yield from mathematica.rules(
            [*view.notes(), *renaming_note(printer.names)], [(_LABEL, printer.terms(view.whole()))]
        )
    elif format_name == "csv":
        rows = (
            (csv.as_text(bracketed(element, view.moves)), csv.as_text(value))
            for value, element in view.terms()
        )
        yield from csv.table(
            ("factor", "coefficient"), rows, (*view.parameters, *view.model.states)
        )
    else:
        yield from _code(view, format_name)
