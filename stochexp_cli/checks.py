"""Checking options once, for Python and the shell. Messages spell them as the shell does."""

from collections.abc import Collection
from fractions import Fraction
from math import inf
from numbers import Integral
from typing import Any

from stochexp_cli import limits
from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.errors import InputError, did_you_mean, located
from stochexp_cli.expansion.pipeline.planning import Size
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import Scope
from stochexp_cli.model.tokens import as_name
from stochexp_cli.symbolic.balls import sign, to_float
from stochexp_cli.symbolic.conversion import from_sympy
from stochexp_cli.symbolic.expr import Expr


def whole_number(option: str, value: Any, low: int, high: float = inf) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not low <= int(value) <= high:
        span = f"of at least {low:,}" if high == inf else f"from {low:,} to {high:,}"
        raise InputError(f"{option}: {value!r} is not a whole number {span}.")
    return int(value)


def choice(option: str, value: object, choices: Collection[str]) -> str:
    name = str(value).lower()
    if name not in choices:
        raise InputError(
            f"{option}: {value!r} is not one of {', '.join(choices)}.{did_you_mean(name, choices)}"
        )
    return name


def as_basis(name: object) -> Basis:
    return Basis(choice("--basis", name, [basis.value for basis in Basis]))


def as_expr(value: Any) -> Expr:
    """Text, a number or a sympy expression. A float is the decimal that it prints as."""
    if isinstance(value, Expr):
        return value
    if hasattr(value, "free_symbols"):
        expr = from_sympy(value)
        for name in expr.symbols():
            if as_name(name) != name:
                raise InputError(f"the symbol {name!r} cannot be a name in a model. Rename it.")
        return expr
    if isinstance(value, str):
        return parse(value, Scope())
    if isinstance(value, bool) or not hasattr(value, "__float__") or getattr(value, "shape", None):
        raise InputError(f"{value!r} is not a number, text or a sympy expression.")
    if value != value or getattr(value, "imag", 0):
        raise InputError(f"{value!r} is not a real number.")
    return parse(str(value), Scope())


def positive_number(option: str, value: object) -> float:
    with located(option):
        exact = as_expr(value)
        if sign(exact) != 1 or not 0 < to_float(exact) < inf:
            raise InputError(f"'{value}' is not a positive number.")
    return to_float(exact)


def as_grade(max_order: object, option: str = "--max-order") -> int | None:
    """Twice an order, rounded down."""
    if max_order is None:
        return None
    text = str(max_order)
    try:
        order = Fraction(text) if "e" not in text.lower() else None
    except (ValueError, ZeroDivisionError):
        order = None
    if order is None or not 1 <= 2 * order <= limits.WORD_LENGTH:
        raise InputError(
            f"{option}: '{text}' is not an order from 0.5 to {limits.WORD_LENGTH // 2}. "
            "Write 1, 1.5 or 3/2."
        )
    return int(2 * order)


def as_iterations(value: object) -> int | None:
    return None if value is None else whole_number("--iterations", value, 1, limits.ITERATIONS)


def as_digits(value: object) -> int | None:
    return None if value is None else whole_number("--digits", value, 1, limits.DIGITS)


def as_size(iterations: object, max_length: object, max_order: object) -> Size:
    length = None
    if max_length is not None:
        length = whole_number("--max-length", max_length, 1, limits.WORD_LENGTH)
    return Size(as_iterations(iterations), length, as_grade(max_order))
