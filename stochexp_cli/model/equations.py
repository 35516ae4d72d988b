"""The right-hand sides of a model's equations, each as a sum over dt and the drivers."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Protocol

from stochexp_cli import limits
from stochexp_cli.errors import InputError, located
from stochexp_cli.model.definitions import Definitions
from stochexp_cli.model.differentials import EquationScope, NewDriversError, natural_order
from stochexp_cli.model.document import Node
from stochexp_cli.model.doubts import is_noise_name
from stochexp_cli.model.parser import checked
from stochexp_cli.model.scope import DIFFERENTIAL, TIME_NAME, Definition, Scope
from stochexp_cli.model.sections import Equation
from stochexp_cli.symbolic.calculus import Substitution, non_polynomial_factors
from stochexp_cli.symbolic.expr import Expr, product, symbol, total

_INDEXED = re.compile(
    r"(?<![^\W\d])d(?P<letter>[WBZwz])(?:_t|_\{t\}|ₜ)?"
    r"(?:\^(?P<index>\{\(\w+\)\}|\(\w+\)|\{\w+\}|[0-9]+|[^\W\d_])|(?P<raised>[¹²³⁴⁵⁶⁷⁸⁹]))"
    r"(?:_t|_\{t\}|ₜ)?(?!\w)"
)
_RAISED = str.maketrans("¹²³⁴⁵⁶⁷⁸⁹", "123456789")
_RATE = re.compile(r"(?<![^\W\d])(d[\w{}]+)(\(t\))?\s*/\s*dt(?!\w)")


class Parse(Protocol):
    def __call__(self, node: Node, scope: Scope, linear: bool = False) -> Expr: ...


@dataclass(frozen=True)
class Sides:
    sides: list[Expr]
    drivers: tuple[str, ...]
    definitions: dict[str, Definition]
    # Whether every noise was written with ∘.
    all_circled: bool = False


def _respelled(texts: Sequence[str]) -> Callable[[str], str]:
    """Writes dW^1_t and dW_t^{(2)} as dW1 and dW2. Without a dW^1, dW^2 may be a square."""

    def index_of(found: re.Match[str]) -> str:
        return (found["index"] or found["raised"].translate(_RAISED)).strip("{()}")

    firsts = {m["letter"] for text in texts for m in _INDEXED.finditer(text) if index_of(m) == "1"}

    def plain(found: re.Match[str]) -> str:
        index = index_of(found)
        if index == "2" and "(" not in found[0] and found["letter"] not in firsts:
            return found[0]
        return f"d{found['letter']}{'_' * (not index.isdigit())}{index}"

    return lambda text: _INDEXED.sub(plain, text)


class EquationReader:
    def __init__(
        self,
        section: Node,
        equations: Sequence[Equation],
        definitions: Definitions,
        blank: EquationScope,
        parse: Parse,
    ) -> None:
        self._section, self._equations, self._definitions = section, equations, definitions
        self._blank, self._parse = blank, parse

    def read(self, restart: Callable[[], None]) -> Sides:
        """A name such as dZ is a parameter, and dZ^2 its square, wherever that reading works.

        So each other reading is tried only when needed; `restart` is called before it.
        """
        texts = [e.side.text or "" for e in self._equations]
        texts += [formula.text or "" for formula in self._definitions.formulas]
        respell, indexed = _respelled(texts), False
        scope = self._blank
        while True:
            try:
                return self._attempt(scope.fresh(), respell if indexed else str)
            except NewDriversError as new:
                scope = replace(scope, found=scope.found | new.drivers)
            except InputError:
                if indexed or all(respell(text) == text for text in texts):
                    raise
                scope, indexed = self._blank, True
            restart()

    def _attempt(self, scope: EquationScope, respell: Callable[[str], str]) -> Sides:
        def parse(node: Node, scope: Scope, linear: bool = False) -> Expr:
            return self._parse(replace(node, text=respell(node.expression())), scope, linear)

        nodes = [*(e.side for e in self._equations), *self._definitions.formulas]
        scope.expect_drivers(respell(node.expression()) for node in nodes)
        self._definitions.define(scope, parse)
        sides = {e.state: self._side(e, scope, parse) for e in self._equations}
        noise = {driver: count for driver, count in scope.written.items() if driver != TIME_NAME}
        all_circled = all(scope.circled.get(d, 0) >= count for d, count in noise.items())
        drivers = scope.drivers
        if drivers is None:
            named = noise.keys() - {*scope.states, *self._definitions.names}
            drivers = self._in_order(named)
        self._refuse_integrated_noise(sides, scope)
        return Sides(self._written_out(sides), drivers, scope.definitions, all_circled)

    def _in_order(self, names: Collection[str]) -> tuple[str, ...]:
        drivers = sorted(sorted(names), key=natural_order)
        if len(set(map(natural_order, drivers))) < len(drivers) or len(drivers) > limits.DRIVERS:
            self._section.fail(
                f"the drivers {', '.join(drivers[:20])} include two spellings of one, or are too "
                "many. Spell each one way, or list them under 'drivers'."
            )
        return tuple(drivers)

    def _side(self, equation: Equation, scope: EquationScope, parse: Parse) -> Expr:
        if equation.is_rate:
            return self._langevin(equation, scope, parse)
        side = parse(equation.side, scope, linear=True)
        if equation.divisor is None:
            return side
        divisor = parse(equation.divisor, scope)
        if not divisor or any(name.startswith(DIFFERENTIAL) for name in divisor.symbols()):
            equation.key.fail("write the left side as dy, dy/y or dy/dt.")
        with located(equation.key.place):
            return side * divisor

    def _langevin(self, equation: Equation, scope: EquationScope, parse: Parse) -> Expr:
        """dv/dt = f + g xi is dv = f dt + g dxi. A noise may also be written dW/dt."""
        node = equation.side
        rates = {found[1] for found in _RATE.finditer(node.expression())}
        scope.rates = rates
        rate = parse(replace(node, text=_RATE.sub(r"\1", node.expression())), scope)
        scope.rates = None
        white = rate.symbols().intersection(scope.drivers or ())
        scope.white |= white
        noises = white | {name for name in rate.symbols() if name.startswith(DIFFERENTIAL)}
        degrees = [sum(e for base, e in monomial if base.key in noises) for monomial in rate.terms]
        if max(degrees, default=0) > 1 or any(non_polynomial_factors(rate, noises)):
            node.fail(
                "white noise cannot be multiplied by noise, or stand in a power or a function. "
                f"Write the equation like 'd{equation.state}/dt: f + g*xi'."
            )
        dt = symbol(DIFFERENTIAL + TIME_NAME)
        terms = (
            product(monomial, scalar) if degree else product(monomial, scalar) * dt
            for (monomial, scalar), degree in zip(rate.terms.items(), degrees, strict=True)
        )
        return Substitution({name: scope.differential(name) for name in white})(total(terms))

    def _refuse_integrated_noise(self, sides: dict[str, Expr], scope: EquationScope) -> None:
        """In dv: xi*dt the driver xi would be the integral of the noise that was meant."""
        for equation in self._equations:
            for name in sorted(sides[equation.state].symbols().intersection(scope.drivers or ())):
                if name in scope.white or is_noise_name(name):
                    equation.side.fail(
                        f"'{name}' is white noise only in an equation such as"
                        f" 'd{equation.state}/dt: f + g*{name}'. Here write g*d{name} for"
                        f" g*{name}*dt; for its integral add a state 'dx: d{name}'."
                    )

    def _written_out(self, sides: dict[str, Expr]) -> list[Expr]:
        """With each state's differential replaced by that state's own right-hand side."""
        needs = {
            state: [other for other in sides if DIFFERENTIAL + other in symbols]
            for state, side in sides.items()
            for symbols in [side.symbols()]
        }
        keys = {equation.state: equation.key for equation in self._equations}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            keys[cycle[0]].fail(
                f"the differentials depend on each other: {' -> '.join(f'd{s}' for s in cycle)}. "
                "Write one of them in dt and the drivers alone."
            )
        for state in filter(needs.__getitem__, order):
            with located(keys[state].place):
                known = {DIFFERENTIAL + other: sides[other] for other in needs[state]}
                sides[state] = checked(Substitution(known)(sides[state]))
        return list(sides.values())
