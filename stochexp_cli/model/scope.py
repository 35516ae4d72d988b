"""What the names in an expression mean, and which readings of them would be a guess."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from stochexp_cli.errors import InputError, did_you_mean
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.expr import Expr, symbol
from stochexp_cli.symbolic.functions import FUNCTIONS
from stochexp_cli.symbolic.greek import GREEK

TIME_NAME = "t"
# No user's name contains this, so differentials can ride along as symbols.
DIFFERENTIAL = "d/"
LONGEST_GLUED_NAME = 24
# What other tools call these.
_OTHER_SPELLINGS = {
    **dict.fromkeys(
        ("heaviside", "heavisidetheta", "unitstep", "step", "indicator", "boole"), "if(x > 0, 1, 0)"
    ),
    **dict.fromkeys(("piecewise", "ifelse", "where", "if"), "if(x > 0, A, B)"),
    **dict.fromkeys(("max", "maximum", "pmax", "fmax", "relu"), "max(A, B)"),
    **dict.fromkeys(("min", "minimum", "pmin", "fmin"), "min(A, B)"),
    **dict.fromkeys(("sign", "sgn", "signum"), "sign(A)"),
    **dict.fromkeys(("pr", "prob", "probability"), "P(y > 1), in --of"),
    "percentile": "quantile(y, 0.95), in --of",
}


def is_differential(name: str) -> bool:
    return name.startswith(DIFFERENTIAL)


def argument(index: int) -> str:
    """The symbol that stands for an argument in a definition, clear of every user's name."""
    return f"argument/{index}"


@dataclass(frozen=True)
class Definition:
    variables: tuple[str, ...]
    body: Expr

    def at(self, arguments: Sequence[Expr]) -> Expr:
        return Substitution({argument(i): value for i, value in enumerate(arguments)})(self.body)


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
    definitions: dict[str, Definition] = field(default_factory=dict)
    # The variables of the definition being read.
    arguments: tuple[str, ...] = ()
    # The drivers whose values may be used.
    driver_values: Collection[str] = ()
    # Whether e^x is exp(x) where no e is declared, and whether it was.
    knows_euler: bool = False
    used_euler: bool = False

    def definition_of(self, name: str) -> Definition | None:
        """With theta(t) defined, theta_t is that too."""
        if name in self.arguments or name in self.definitions:
            return None if name in self.arguments else self.definitions[name]
        timed = self.definitions.get(name.removesuffix("_t"))
        return None if name in (self.declared or ()) or name in self.states else timed

    def varies(self, name: str) -> bool:
        """Whether `name(t)` is another way to write `name`."""
        return name not in self.arguments and (
            name in self.states or name in self.driver_values or name in self.definitions
        )

    def is_declared(self, name: str) -> bool:
        return (
            name == TIME_NAME
            or name in self.arguments
            or self.definition_of(name) is not None
            or name in self.driver_values
            or name.removesuffix("_t") in self.driver_values
            or name.removesuffix("_t") in self.states
            or name in (self.declared or ())
        )

    def doubt_about_bracket(self, name: str, inside: Sequence[str]) -> str | None:
        """Why `name(...)` may not be a product: it could be a call, an index or another time."""
        product = f"For a product write {name}*(...)"
        if self.driver_of(name):
            return f"a bracket follows {name}. Number drivers as dW1, dW2. {product}."
        if name in self.arguments:
            return None
        if name.removesuffix("_t") in (*self.states, *self.driver_values):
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
                return f"{name} is a constant. {as_function(name, inside[0])} {product}."
            return None
        if name in ("j", "J"):
            return "a rule is a sum over single drivers, j[0], j[1], ... Give one letter."
        if spelling := _OTHER_SPELLINGS.get(name.lower()):
            return f"'{name}' is not a known function. Write {spelling}."
        return (
            f"'{name}' is not a known function.{did_you_mean(name, FUNCTIONS)} "
            f"{as_function(name, 'u')} {product}, or list {name} under 'parameters'."
        )

    def use(self, definition: Definition, arguments: Sequence[Expr]) -> Expr:
        value = definition.at(arguments)
        if any(map(is_differential, value.symbols())):
            raise InputError("this definition holds a differential, so it belongs in an equation.")
        return value

    def _implied(self, name: str, definition: Definition) -> list[Expr]:
        """A function of states and time needs no brackets: a is a(y)."""
        if not set(definition.variables) <= {TIME_NAME, *self.states, *self.driver_values}:
            raise InputError(
                f"{name} is a function. Write {name}({', '.join(definition.variables)})."
            )
        return [self.resolve(variable) for variable in definition.variables]

    def resolve(self, name: str) -> Expr:
        if name in self.arguments:
            return symbol(argument(self.arguments.index(name)))
        if definition := self.definition_of(name):
            return self.use(definition, self._implied(name, definition))
        varying = (*self.states, *self.driver_values)
        if (
            name not in (*(self.declared or ()), *self.driver_values)
            and name.removesuffix("_t") in varying
        ):
            name = name.removesuffix("_t")
        if self.declared is not None and not self.is_declared(name):
            known = [*self.states, *self.declared, *self.definitions]
            pieces = split_name(name, known)
            hint = f" Did you mean '{'*'.join(pieces)}'?" if pieces else did_you_mean(name, known)
            raise InputError(f"unknown name '{name}'.{hint} {self.remedy}")
        self.used[name] = None
        return symbol(name)

    def is_callable(self, name: str) -> bool:
        """Whether a bracket after `name` holds arguments for `call`."""
        definition = self.definition_of(name)
        return name in self.definitions and definition is not None and bool(definition.variables)

    def call(self, name: str, arguments: Sequence[Expr]) -> Expr:
        return self.slope(name, 0, arguments)

    def slope(self, name: str, order: int, arguments: Sequence[Expr]) -> Expr:
        """A defined function with `order` primes."""
        definition = self.definitions[name]
        variables, body = definition.variables, definition.body
        if len(arguments) != len(variables):
            raise InputError(
                f"{name}({', '.join(variables)}) takes {len(variables)} argument"
                f"{'s' * (len(variables) > 1)}, not {len(arguments)}."
            )
        if order and len(variables) > 1:
            raise InputError("a prime is for a function of one argument. Write out the derivative.")
        for _ in range(order):
            body = derivative(body, argument(0))
        return self.use(Definition(variables, body), arguments)

    def probability(self, indicator: Expr) -> Expr:
        raise InputError("a probability belongs in --of. Here write if(y > 1, 1, 0).")

    def driver_of(self, name: str) -> str | None:
        """The driver whose differential `name` is."""
        return None

    def may_be_differential(self, name: str) -> bool:
        return False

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


def as_function(name: str, variable: str) -> str:
    return (
        f"For a function add 'functions: [{name}({variable})]' to the model, or give its formula"
        " under 'definitions'."
    )


def split_name(name: str, known: Iterable[str]) -> list[str] | None:
    """`name` as a product of other known names, if it is one."""
    if len(name) > LONGEST_GLUED_NAME:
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
    anchors = {TIME_NAME, *(s + suffix for s in states for suffix in ("", "0", "_0", "_t"))}
    if name in GREEK.values() or name in anchors:
        return None
    pieces = split_name(name, [*anchors, *used, name[0]])
    if not pieces or anchors.isdisjoint(pieces):
        return None
    return pieces if juxtaposed or not name[0].isascii() or pieces[-1] == TIME_NAME else None
