"""From a model file's sections to a `Model`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import filterfalse, starmap

from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.errors import InputError, did_you_mean, located
from stochexp_cli.model import sections
from stochexp_cli.model.branches import may_jump
from stochexp_cli.model.correlation import check_correlation, identity
from stochexp_cli.model.definitions import Definitions
from stochexp_cli.model.differentials import EquationScope, RuleScope
from stochexp_cli.model.document import Entries, Node, read_document
from stochexp_cli.model.doubts import doubts
from stochexp_cli.model.equations import EquationReader, Sides
from stochexp_cli.model.model import Fields, Matrix, Model, ito_correction
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import (
    DIFFERENTIAL,
    TIME_NAME,
    Scope,
    glued_reading,
)
from stochexp_cli.model.tokens import as_name
from stochexp_cli.symbolic.calculus import Substitution, derivative, value_with
from stochexp_cli.symbolic.expr import (
    ZERO,
    Expr,
    Kind,
    atom,
    check_bits,
    height,
    product,
    symbol,
    symbols_in,
    total,
)
from stochexp_cli.symbolic.generic import as_symbol, free_symbols, is_function
from stochexp_cli.symbolic.ring import simplify


def parse_model(text: str, file: str = "model", values: Mapping[str, Expr] | None = None) -> Model:
    """`values` replace those that the text gives to its parameters."""
    return _Loader(read_document(file, text)).model(values or {})


def _is_unordered(drivers: tuple[str, ...]) -> bool:
    """Two drivers have one correlation, whichever comes first."""
    stems = {re.sub(r"[0-9_]", "", driver) for driver in drivers}
    return len(drivers) > 2 and len(stems) > 1


class _Loader:
    def __init__(self, root: Node) -> None:
        self._top = top = sections.top_level(root)
        self._calculus = sections.calculus_of(top.get("calculus"))
        self._drivers = sections.drivers_of(top.get("drivers"))
        self._declared = sections.parameters_of(top.get("parameters"))
        self._increments = "q_rules" in top
        self._rules = sections.rules_of(top["q_rules"]) if self._increments else {}
        self._equations = [] if self._increments else sections.equations_of(top["equations"])
        self._places = {state: place for state, (place, _) in self._rules.items()}
        self._places |= {equation.state: equation.key for equation in self._equations}
        self._definitions = Definitions(top.get("functions"), top.get("definitions"))
        self._read = Sides([], (), {})
        self._states = tuple(self._places)
        # The first place at which each name is used.
        self._uses: dict[str, Node] = {}
        self._juxtaposed = self._used_euler = False
        self._check_roles()

    def _check_roles(self) -> None:
        self._definitions.refuse_clashes("a state", self._states)
        self._definitions.refuse_clashes("a parameter", self._declared or ())
        self._definitions.refuse_clashes("a driver", self._drivers or ())
        for name, (key, _) in (self._declared or {}).items():
            if name in self._states or name in (self._drivers or ()):
                key.fail(f"'{name}' is a state or a driver. Remove it from 'parameters'.")
        for name in self._drivers or ():
            if name in self._states:
                self._top["drivers"].fail(f"'{name}' is both a state and a driver. Rename one.")
        if self._increments and self._calculus is Basis.ITO:
            self._top["calculus"].fail(
                "Q rules are Stratonovich. Write an Itô model as 'equations'."
            )
        if self._increments and "initial" in self._top:
            self._top["initial"].fail(
                "Q rules already contain the initial values. Remove 'initial'."
            )

    @property
    def _known(self) -> list[str] | None:
        if self._declared is None:
            return None
        return [*self._declared, *(f"{state}_0" for state in self._states)]

    def _parse(self, node: Node, scope: Scope, linear: bool = False) -> Expr:
        text, scope.knows_euler = node.expression(), True
        scope.used.clear()
        with located(node.place):
            value = parse(text, scope, linear)
        self._uses = dict.fromkeys(scope.used, node) | self._uses
        self._juxtaposed |= scope.juxtaposed
        self._used_euler |= scope.used_euler
        return value

    def _constant(self, node: Node) -> Expr:
        driver_values = set(self._read.drivers).difference(self._declared or ())
        scope = Scope(
            self._states,
            self._known,
            definitions=self._read.definitions,
            driver_values=driver_values,
        )
        value = self._parse(node, scope)
        for name in sorted(value.symbols() & {TIME_NAME, *self._states, *driver_values}):
            node.fail(
                f"this value is a constant, so it cannot depend on '{name}'. Use a parameter."
            )
        return value

    def _fixed_values(self, overrides: Mapping[str, Expr]) -> dict[str, Expr]:
        nodes = {
            name: node for name, (_, node) in (self._declared or {}).items() if not node.is_empty
        }
        written = {name: self._constant(node) for name, node in nodes.items()} | dict(overrides)
        keys = {as_symbol(name): name for name in written}
        needs = {
            name: [keys.get(other, other) for other in sorted(free_symbols(name, value))]
            for name, value in written.items()
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            name = next((name for name in error.args[1] if name not in overrides), None)
            if name is None:
                cycle = " -> ".join(reversed(error.args[1]))
                raise InputError(f"--set: the values depend on each other: {cycle}.") from None
            nodes[name].fail(
                f"'{name}' is defined in terms of itself. Leave its value empty to keep it"
                " symbolic."
            )
        fixed: dict[str, Expr] = {}
        for name in filter(needs.__contains__, order):
            with located(f"--set {name}" if name in overrides else nodes[name].place):
                fixed[name] = value_with(name, written[name], fixed)
                check_bits(height(fixed[name]))
        return fixed

    def _initial_values(self) -> dict[str, tuple[Node, Expr]]:
        default = {
            s: (self._places[s], ZERO if self._increments else symbol(f"{s}_0"))
            for s in self._states
        }
        node = self._top.get("initial")
        if node is not None and node.text is not None and len(self._states) == 1:
            return {self._states[0]: (node, self._constant(node))}
        entries = Entries()
        for key, value in node.mapping("'state: value' for each state") if node else ():
            written = key.scalar("a state")
            state = as_name(written)
            if state not in (*self._states, TIME_NAME):
                hint = (
                    did_you_mean(written, self._states)
                    or f" The states are {', '.join(self._states)}."
                )
                if written.isdigit() or ":" in written:
                    hint = " Write 'y: 0.5', with a decimal point and a space after the colon."
                key.fail(f"'{written}' is not a state.{hint}")
            entries.add(state, key, value)
        given = {
            s: (value, self._constant(value))
            for s, (_, value) in entries.items()
            if not value.is_empty
        }
        for state in default.keys() - given.keys():
            if not self._increments and f"{state}_0" in self._states:
                self._places[state].fail(
                    f"'{state}_0' is a state, so '{state}' needs a value under 'initial'."
                )
        return default | given

    def _read_equations(self) -> Sides:
        scope = EquationScope(
            self._states, self._known, drivers=self._drivers, ito=self._calculus is Basis.ITO
        )
        section = self._top["equations"]
        reader = EquationReader(section, self._equations, self._definitions, scope, self._parse)
        return reader.read(self._uses.clear)

    def _read_rules(self) -> Sides:
        scope = RuleScope(self._states, self._known)
        self._definitions.define(scope, self._parse)
        if self._drivers is not None:
            scope.letters_allowed = len(self._drivers)
        increments = [atom(Kind.SYMBOL, state) for state in self._states]
        sides = [
            total(
                self._parse(value, scope, linear=True)
                * product(zip(increments, powers, strict=True))
                for powers, (_, value) in entries.items()
            )
            for _, entries in self._rules.values()
        ]
        drivers = self._drivers or tuple(map(str, range(1, scope.largest_letter + 1)))
        return Sides(sides, drivers, scope.definitions)

    def _read_correlation(self, drivers: tuple[str, ...]) -> Matrix:
        node = self._top.get("correlation")
        if node is None:
            return identity(len(drivers))
        if self._drivers is None and not self._increments and _is_unordered(drivers):
            node.fail("the order of these drivers is unclear. List them under 'drivers'.")
        rows = [row.items or () for row in node.items or ()]
        if len(rows) != len(drivers) or any(len(row) != len(drivers) for row in rows) or not rows:
            node.fail(
                f"'correlation' must be a {len(drivers)} by {len(drivers)} matrix, one row for each"
                f" Brownian driver ({', '.join(drivers) or 'none'}). For two: [[1, rho], [rho, 1]]."
            )
        return tuple(tuple(self._constant(entry) for entry in row) for row in rows)

    def _check_undeclared_names(self, drivers: tuple[str, ...], initial: list[Expr]) -> None:
        starts = symbols_in(initial)
        written = sorted(starts.intersection(self._uses))
        spelled = {name.replace("_", ""): name for name in (*written, *self._states)}
        for name, node in self._uses.items():
            if name in self._states or name in (self._declared or ()):
                continue
            if name in drivers and not self._increments:
                continue
            remedy = "or list it under 'parameters' if it is one."
            if name == "e" and self._used_euler:
                node.fail("e is both Euler's number and a parameter. Write exp(1), or rename it.")
            if self._known is not None and name not in (*self._known, TIME_NAME):
                node.fail(f"unknown name '{name}'. Add it to 'parameters'.")
            if (
                self._declared is not None
                and name not in (*starts, TIME_NAME)
                and not self._increments
            ):
                node.fail(f"no state starts at '{name}'. Write the initial value, {remedy}")
            if name.removesuffix("_t") in drivers:
                node.fail(f"'{name}' is a driver. Its value is for 'equations', {remedy}")
            if (meant := spelled.get(name.replace("_", ""), name)) != name and name not in starts:
                node.fail(
                    f"'{name}' looks like another spelling of '{meant}'. Write that, {remedy}"
                )
            if pieces := glued_reading(name, self._states, self._uses, self._juxtaposed):
                node.fail(
                    f"'{name}' may be one name or a product. Write {'*'.join(pieces)}, {remedy}"
                )

    def _refuse_jumps_in_the_noise(self, model: Model) -> None:
        """The chain rule would bring in a local time there."""
        noisy = {n for n, row in zip(model.variables, model.fields, strict=True) if any(row[1:])}
        for state, row in zip(self._states, model.fields, strict=False):
            if any(may_jump(noise, noisy) for noise in row[1:]):
                self._places[state].fail(
                    "this noise may jump as a state moves, which only Itô's reading covers. "
                    "Write it with 'calculus: ito', or with max and min, which do not jump."
                )

    def _to_stratonovich(self, model: Model) -> Fields:
        fields = model.fields
        is_stratonovich = (
            self._increments or self._calculus is Basis.STRATONOVICH or self._read.all_circled
        )
        if is_stratonovich or self._calculus is None:
            self._refuse_jumps_in_the_noise(model)
        if is_stratonovich:
            return fields
        with located(self._top["equations"].place):
            raw = ito_correction(model.variables, fields, model.correlation)
            corrections = list(map(simplify, raw))
        for state, correction in zip(self._states, corrections, strict=False):
            if correction and self._calculus is None:
                self._places[state].fail(
                    "the Itô and Stratonovich readings of this equation differ. "
                    "Add 'calculus: ito' or 'calculus: stratonovich'."
                )
        return tuple((row[0] - c, *row[1:]) for row, c in zip(fields, corrections, strict=True))

    def _text(self, key: str) -> str:
        return self._top[key].scalar("text") if key in self._top else ""

    def model(self, overrides: Mapping[str, Expr]) -> Model:
        self._read = self._read_rules() if self._increments else self._read_equations()
        sides, drivers = self._read.sides, self._read.drivers
        self._definitions.refuse_clashes("a driver", drivers)
        initial = self._initial_values()
        correlation = self._read_correlation(drivers)
        fixed = self._fixed_values(overrides)
        self._check_undeclared_names(drivers, [value for _, value in initial.values()])
        names = {*self._uses, *(self._declared or ())}.union(
            *(v.symbols() for _, v in initial.values())
        )
        names -= {TIME_NAME, *self._states, *set(drivers).difference(self._declared or ())}
        names = {name for name in names if not is_function(name)}

        substitute = Substitution(fixed)
        labels = map(str, range(len(drivers) + 1)) if self._increments else (TIME_NAME, *drivers)
        differentials = [DIFFERENTIAL + label for label in labels]
        fields, start = [], []
        for state, side in zip(self._states, sides, strict=True):
            with located(self._places[state].place):
                fields.append(tuple(substitute(derivative(side, d)) for d in differentials))
            with located(initial[state][0].place):
                start.append(substitute(initial[state][1]))
        if "correlation" in self._top:
            with located(self._top["correlation"].place):
                correlation = tuple(tuple(map(substitute, row)) for row in correlation)
                check_correlation(correlation)

        start_time = ZERO
        if TIME_NAME in initial:
            with located(initial[TIME_NAME][0].place):
                start_time = substitute(initial[TIME_NAME][1])

        symbolic = (names - fixed.keys()).union(*starmap(free_symbols, fixed.items()))
        given = set(map(as_symbol, fixed))
        has_noise = any(field for row in fields for field in row[1:])
        unlisted = names.difference(self._declared or ())
        model = Model(
            name=self._text("name"),
            description=self._text("description"),
            states=self._states,
            drivers=drivers,
            parameters=tuple(sorted(filterfalse(is_function, symbolic))),
            fixed={
                name: value for name, value in fixed.items() if name in names or is_function(name)
            },
            variables=self._states,
            initial=tuple(start),
            fields=tuple(fields),
            places=tuple(place.place for place in self._places.values()),
            correlation=correlation,
            increments=self._increments,
            functions=tuple(f for f in self._definitions.generic if as_symbol(f) not in given),
            definitions=self._read.definitions,
            doubts=tuple(doubts(self._uses, unlisted, self._states[0], has_noise)),
            start_time=start_time,
        )
        model = model.extended_for(field for row in fields for field in row)
        return replace(model, fields=self._to_stratonovich(model))
