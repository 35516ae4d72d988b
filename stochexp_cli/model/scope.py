"""What the names in an expression mean, and which readings of them would be a guess."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from stochexp_cli import limits
from stochexp_cli.coefficients.expr import Expr, symbol
from stochexp_cli.coefficients.functions import FUNCTIONS
from stochexp_cli.coefficients.greek import GREEK
from stochexp_cli.errors import InputError, did_you_mean

HORIZON = "t"
# No user's name contains this, so differentials can ride along as symbols.
DIFFERENTIAL = "d/"
_BROWNIAN = re.compile(r"[WB](_?[0-9]+)?")
_LONGEST_GLUED_NAME = 24


@dataclass
class Scope:
    """Plain names; by default any name is a symbol."""

    reads_quotes: ClassVar[bool] = False

    states: tuple[str, ...] = ()
    # If given, no other name is allowed.
    declared: Collection[str] | None = None
    remedy: str = "Add it to 'parameters'."
    used: dict[str, None] = field(default_factory=dict)
    # Whether any product was written without its sign.
    juxtaposed: bool = False

    def is_declared(self, name: str) -> bool:
        return (
            name == HORIZON
            or name.removesuffix("_t") in self.states
            or name in (self.declared or ())
        )

    def doubt_about_bracket(self, name: str, inside: Sequence[str]) -> str | None:
        """Why `name(...)` may not be a product: it could be a call, an index or another time."""
        product = f"For a product write {name}*(...)"
        if self.driver_of(name):
            return f"a bracket follows {name}. Number drivers as dW1, dW2. {product}."
        if name.removesuffix("_t") in self.states:
            if len(inside) > 1 and any(text.removesuffix("_t") in self.states for text in inside):
                return None
            return (
                f"{name} is only known at time t. For its start write the initial value, such as "
                f"{name}0. {product}."
            )
        if self.is_declared(name):
            if len(inside) == 1 and inside[0].isdigit():
                return f"a name takes no index. Write {name}_{inside[0]}. {product}."
            if len(inside) == 1 and inside[0].removesuffix("_t") in self.states:
                return f"{name} is a constant. Write out a function's formula. {product}."
            return None
        if name in ("j", "J"):
            return "a rule is a sum over single drivers, j[0], j[1], ... Give one letter."
        return (
            f"'{name}' is not a known function.{did_you_mean(name, FUNCTIONS)} "
            f"{product}, or list {name} under 'parameters'."
        )

    def resolve(self, name: str) -> Expr:
        if name not in (self.declared or ()) and name.removesuffix("_t") in self.states:
            name = name.removesuffix("_t")
        if self.declared is not None and not self.is_declared(name):
            known = [*self.states, *self.declared]
            pieces = split_name(name, known)
            hint = f" Did you mean '{'*'.join(pieces)}'?" if pieces else did_you_mean(name, known)
            raise InputError(f"unknown name '{name}'.{hint} {self.remedy}")
        self.used[name] = None
        return symbol(name)

    def is_callable(self, name: str) -> bool:
        """Whether a bracket after `name` holds arguments for `call`."""
        return False

    def call(self, name: str, arguments: Sequence[Expr]) -> Expr:
        raise NotImplementedError

    def driver_of(self, name: str) -> str | None:
        """The driver whose differential `name` is."""
        return None

    def differential(self, driver: str) -> Expr:
        return symbol(DIFFERENTIAL + driver)

    def letter(self, letter: int) -> Expr:
        raise InputError("j[...] belongs in the rules under 'q_rules'. Equations use dt and dW.")

    def circle(self, symbols: Collection[str]) -> None:
        raise InputError(
            "∘ belongs directly before a differential in an equation. Use * to multiply."
        )

    def missing_differential(self, symbols: Collection[str]) -> str:
        return "this term has no differential."


@dataclass
class EquationScope(Scope):
    drivers: tuple[str, ...] | None = None
    ito: bool = False
    # How often each driver's differential was written, and how often with ∘.
    written: dict[str, int] = field(default_factory=dict)
    circled: dict[str, int] = field(default_factory=dict)

    def driver_of(self, name: str) -> str | None:
        if not name.startswith("d"):
            return None
        if name[1:] in (HORIZON, *(self.drivers or ())):
            return name[1:]
        driver = name[1:].removesuffix("_t")
        if self.drivers is not None:
            return driver if driver in self.drivers else None
        return driver if _BROWNIAN.fullmatch(driver) and driver not in self.states else None

    def differential(self, driver: str) -> Expr:
        self.written[driver] = self.written.get(driver, 0) + 1
        return super().differential(driver)

    def resolve(self, name: str) -> Expr:
        if not self.is_declared(name) and name[0] == "d":
            rest = name[1:].removesuffix("_t")
            if rest in self.states:
                raise InputError(
                    f"'{name}' is a state's differential. Write out its right-hand side here, "
                    "or list it under 'parameters' if it is one."
                )
            if self.drivers is not None and _BROWNIAN.fullmatch(rest):
                known = [f"d{driver}" for driver in self.drivers]
                raise InputError(
                    f"'{rest}' is not under 'drivers'.{did_you_mean(name, known)} Add it there."
                )
        return super().resolve(name)

    def circle(self, symbols: Collection[str]) -> None:
        drivers = [
            name.removeprefix(DIFFERENTIAL) for name in symbols if name.startswith(DIFFERENTIAL)
        ]
        if not drivers:
            super().circle(symbols)
        if self.ito:
            raise InputError(
                "∘ marks a Stratonovich integral, but the model says 'calculus: ito'. Remove one of"
                " the two."
            )
        for driver in drivers:
            self.circled[driver] = self.circled.get(driver, 0) + 1

    def missing_differential(self, symbols: Collection[str]) -> str:
        message = "this term has no differential. Multiply it by dt or dW."
        for name in sorted(symbols):
            for cut in range(1, min(len(name), _LONGEST_GLUED_NAME)):
                if self.driver_of(name[cut:]):
                    return (
                        f"{message} '{name}' is read as one name: write {name[:cut]}*{name[cut:]}."
                    )
            if name[0] == "d" and name[1:2].isupper():
                return f"{message} If {name[1:]} is a Brownian driver, list it under 'drivers'."
            if name[0] == "d" and _BROWNIAN.fullmatch(name[1:].upper().removesuffix("_T")):
                return f"{message} '{name}' is a plain name: a driver is a capital W or B."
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


def split_name(name: str, known: Iterable[str]) -> list[str] | None:
    """`name` as a product of other known names, if it is one."""
    if len(name) > _LONGEST_GLUED_NAME:
        return None
    others = set(known) - {name}
    splits: dict[int, list[str]] = {0: []}
    for stop in range(1, len(name) + 1):
        start = next((start for start in splits if name[start:stop] in others), None)
        if start is not None:
            splits[stop] = [*splits[start], name[start:stop]]
    return splits.get(len(name))


def glued_reading(
    name: str, states: Collection[str], used: Collection[str], juxtaposed: bool
) -> list[str] | None:
    """A product that `name` may stand for, such as `σy`, `kt` or `by0`.

    Names like `vx` are common, so they are doubted only where other products lack their signs.
    """
    anchors = {HORIZON, *(s + suffix for s in states for suffix in ("", "0", "_0", "_t"))}
    if name in GREEK.values() or name in anchors:
        return None
    pieces = split_name(name, [*anchors, *used, name[0]])
    if not pieces or anchors.isdisjoint(pieces):
        return None
    return pieces if juxtaposed or not name[0].isascii() or pieces[-1] == HORIZON else None
