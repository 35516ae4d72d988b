"""The scopes of equations and of Q rules: which names in them are differentials."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from stochexp_cli import limits
from stochexp_cli.errors import InputError, did_you_mean
from stochexp_cli.model.scope import (
    DIFFERENTIAL,
    LONGEST_GLUED_NAME,
    TIME_NAME,
    Definition,
    Scope,
    is_differential,
)
from stochexp_cli.model.tokens import as_name, names_in
from stochexp_cli.symbolic.expr import Expr, symbol

_BROWNIAN = re.compile(r"[WB](_?[0-9]+)?")
# These can be parameters too, so they are drivers only in a term with no other differential.
_MAYBE_BROWNIAN = re.compile(r"[WBZ](_?[0-9]+|_\w+|[^\W\d_][0-9]*)?|[wz](_?[0-9]+|_\w+)?")


class NewDriversError(Exception):
    """Names that were being read as parameters have turned out to be differentials."""

    def __init__(self, drivers: frozenset[str]) -> None:
        self.drivers = drivers


def natural_order(driver: str) -> tuple[str, int, str]:
    number = int(re.sub(r"[^0-9]", "", driver)[:18] or -1)
    return driver[0].upper(), number, re.sub(r"[0-9_]", "", driver[1:])


def _untimed(name: str) -> str:
    """W, for W_t and Wt."""
    return re.sub(r"_t$|(?:(?<=^[WBZwz])|(?<=[0-9]))t$", "", name)


@dataclass
class EquationScope(Scope):
    drivers: tuple[str, ...] | None = None
    ito: bool = False
    # How often each driver's differential was written, and how often with ∘.
    written: dict[str, int] = field(default_factory=dict)
    circled: dict[str, int] = field(default_factory=dict)

    # The names such as dZ that are known to be differentials.
    found: frozenset[str] = frozenset()
    # In a Langevin equation, the differentials that stood over dt.
    rates: Collection[str] | None = None
    # The drivers that a Langevin equation used as white noise.
    white: set[str] = field(default_factory=set)

    def fresh(self) -> "EquationScope":
        return replace(self, used={}, definitions={}, written={}, circled={}, white=set())

    def expect_drivers(self, texts: Iterable[str]) -> None:
        """Let the drivers be used as values, even before their differentials are met."""
        named = {self._differential_of(name) for text in texts for name in names_in(text)}
        drivers = self.drivers or filter(None, named - {TIME_NAME, *self.states})
        self.driver_values = frozenset(drivers).difference(self.declared or ())

    def _differential_of(self, name: str) -> str | None:
        if not name.startswith("d") or self.definition_of(name) or name in self.arguments:
            return None
        if name[1:] in (TIME_NAME, *(self.drivers or ())):
            return name[1:]
        if name in self.found:
            return _untimed(name[1:])
        driver = name[1:].removesuffix("_t")
        if driver in self.states:
            return None if self.is_declared(name) else driver
        if self.drivers is not None:
            return driver if driver in self.drivers else None
        return driver if _BROWNIAN.fullmatch(driver) else None

    def driver_of(self, name: str) -> str | None:
        return None if self.rates is not None else self._differential_of(name)

    def may_be_differential(self, name: str) -> bool:
        driver = _untimed(name[1:])
        if name[0] != "d" or self.is_declared(name) or driver in self.states:
            return False
        if self.drivers is not None:
            return driver in self.drivers
        if driver[1:] in ("H", "_H"):
            return False  # fractional Brownian motion, most likely
        return bool(_MAYBE_BROWNIAN.fullmatch(driver)) and driver not in (self.declared or ())

    def differential(self, driver: str) -> Expr:
        self.written[driver] = self.written.get(driver, 0) + 1
        return super().differential(driver)

    def _rate(self, name: str, rates: Collection[str]) -> Expr | None:
        driver = self._differential_of(name)
        is_rate = name in {as_name(rate) for rate in rates}
        if driver is None and is_rate and self.may_be_differential(name):
            raise NewDriversError(frozenset([name]))
        if driver == TIME_NAME or (driver is not None and not is_rate):
            raise InputError(
                f"'{name}' cannot stand in an equation for dy/dt. Write it as 'dy: a*dt + b*dW',"
                " or as 'dy/dt: a + b*xi' with 'drivers: [xi]'."
            )
        return None if driver is None else self.differential(driver)

    def resolve(self, name: str) -> Expr:
        if self.rates is not None and (rate := self._rate(name, self.rates)):
            return rate
        if self.may_be_differential(name):
            self.used[name] = None
            return symbol(name)
        if not self.is_declared(name) and name[0] == "d":
            rest = name[1:].removesuffix("_t")
            if self.drivers is not None and _BROWNIAN.fullmatch(rest):
                known = [f"d{driver}" for driver in self.drivers]
                raise InputError(
                    f"'{rest}' is not under 'drivers'.{did_you_mean(name, known)} Add it there."
                )
        return super().resolve(name)

    def use(self, definition: Definition, arguments: Sequence[Expr]) -> Expr:
        value = definition.at(arguments)
        for name in filter(is_differential, value.symbols()):
            self.differential(name.removeprefix(DIFFERENTIAL))
        return value

    def circle(self, symbols: Collection[str]) -> None:
        drivers = [
            name.removeprefix(DIFFERENTIAL) for name in symbols if name.startswith(DIFFERENTIAL)
        ]
        if not drivers:
            self._promote(symbols)
            super().circle(symbols)
        if self.ito:
            raise InputError(
                "∘ marks a Stratonovich integral, but the model says 'calculus: ito'. Remove one of"
                " the two."
            )
        for driver in drivers:
            self.circled[driver] = self.circled.get(driver, 0) + 1

    def _promote(self, symbols: Collection[str]) -> None:
        if new := frozenset(filter(self.may_be_differential, symbols)) - self.found:
            raise NewDriversError(new)

    def missing_differential(self, symbols: Collection[str]) -> str:
        self._promote(symbols)
        message = "this term has no differential. Multiply it by dt or dW."
        for name in sorted(symbols):
            for cut in range(1, min(len(name), LONGEST_GLUED_NAME)):
                if self.driver_of(name[cut:]):
                    return (
                        f"{message} '{name}' is read as one name: write {name[:cut]}*{name[cut:]}."
                    )
            if name[0] == "d" and name[1:2].isupper():
                return f"{message} If {name[1:]} is a Brownian driver, list it under 'drivers'."
            if name[0] == "d" and _BROWNIAN.fullmatch(name[1:].upper().removesuffix("_T")):
                return f"{message} '{name}' is a plain name. List {name[1:]} under 'drivers'."
        return message


@dataclass
class RuleScope(Scope):
    largest_letter: int = 0
    letters_allowed: int = limits.DRIVERS

    def resolve(self, name: str) -> Expr:
        if name in self.states:
            raise InputError(
                f"'{name}' is a state, and a Q rule holds only its initial value. "
                f"Call that {name}0, or write the model as 'equations'."
            )
        return super().resolve(name)

    def letter(self, letter: int) -> Expr:
        if letter > self.letters_allowed:
            raise InputError(
                f"there is no driver {letter}: the last letter allowed is {self.letters_allowed}."
            )
        self.largest_letter = max(self.largest_letter, letter)
        return self.differential(str(letter))

    def missing_differential(self, symbols: Collection[str]) -> str:
        return "this term has no driver. Multiply it by j[0] for time, or j[1], j[2], ..."
