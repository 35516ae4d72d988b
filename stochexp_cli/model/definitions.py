"""The model's own names for expressions and functions, with or without a formula."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from stochexp_cli.errors import located
from stochexp_cli.model.document import Entries, Node
from stochexp_cli.model.scope import TIME_NAME, Definition, Scope, argument
from stochexp_cli.model.sections import listed, new_name
from stochexp_cli.model.tokens import Type, split_signature, tokenize
from stochexp_cli.symbolic.expr import Expr, symbol
from stochexp_cli.symbolic.generic import Derivative, signature


@dataclass(frozen=True)
class _Entry:
    key: Node
    variables: tuple[str, ...]
    formula: Node | None


def _heading(key: Node, role: str) -> tuple[str, tuple[str, ...]]:
    written = key.scalar(f"the name of a {role}")
    if "(" not in written:
        name = new_name(key, role)
        is_timed = role == "function" and name.endswith("_t")
        return (new_name(key, role, name[:-2]), (TIME_NAME,)) if is_timed else (name, ())
    parts = split_signature(written)
    if parts is None:
        key.fail(f"'{written}' cannot name a {role}. Write it like f(u) or g(x, t).")
    name, variables = parts
    for variable in set(variables) - {TIME_NAME}:
        new_name(key, "function's argument", variable)
    return new_name(key, role, name), variables


class Definitions:
    def __init__(self, functions: Node | None, definitions: Node | None) -> None:
        self._entries: dict[str, _Entry] = {}
        seen = Entries()
        if functions is not None and functions.pairs is not None:
            functions.fail("list the functions, as in [a(y)]. Formulas go under 'definitions'.")
        for key in listed(functions) if functions else ():
            key.scalar("a function such as a(y). Formulas go under 'definitions'")
            name, variables = _heading(key, "function")
            if not variables:
                key.fail(f"'{name}' needs its arguments. Write it like {name}(y) or {name}(t).")
            seen.add(name, key, key)
            self._entries[name] = _Entry(key, variables, None)
        for part in (definitions.items or (definitions,)) if definitions else ():
            for key, formula in part.mapping("definitions such as 'rate: k*y'"):
                name, variables = _heading(key, "definition")
                seen.add(name, key, formula)
                self._entries[name] = _Entry(key, variables, formula)

    @property
    def names(self) -> Collection[str]:
        return self._entries.keys()

    @property
    def generic(self) -> tuple[str, ...]:
        """The signatures of the functions that have no formula."""
        return tuple(signature(n, e.variables) for n, e in self._entries.items() if not e.formula)

    @property
    def formulas(self) -> list[Node]:
        return [entry.formula for entry in self._entries.values() if entry.formula]

    def refuse_clashes(self, role: str, names: Collection[str]) -> None:
        for name, entry in self._entries.items():
            if name in names:
                entry.key.fail(f"'{name}' is also {role}. Rename one.")

    def _needs(self, entry: _Entry) -> list[str]:
        if entry.formula is None:
            return []
        with located(entry.formula.place):
            tokens = tokenize(entry.formula.expression())
        names = (t.text for t in tokens if t.type is Type.NAME and t.text not in entry.variables)
        meant = (name if name in self._entries else re.sub("_t$", "", name) for name in names)
        return [name for name in meant if name in self._entries]

    def _ordered(self) -> list[str]:
        needs = {name: self._needs(entry) for name, entry in self._entries.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            self._entries[cycle[0]].key.fail(
                f"'{cycle[0]}' is defined in terms of itself: {' -> '.join(cycle)}."
            )

    def define(self, scope: Scope, parse: Callable[[Node, Scope], Expr]) -> None:
        """Add each to the scope, after those that it uses."""
        for name in self._ordered():
            entry = self._entries[name]
            if entry.formula is None:
                arguments = [symbol(argument(i)) for i in range(len(entry.variables))]
                body = Derivative.named(signature(name, entry.variables)).at(arguments)
            else:
                scope.arguments = entry.variables
                body = parse(entry.formula, scope)
                scope.arguments = ()
            scope.definitions[name] = Definition(entry.variables, body)
