"""`scheme`: the one-step map of a model, of any order."""

from fractions import Fraction
from math import inf
from typing import Any

from stochexp_cli.api.models import Model, as_written
from stochexp_cli.checks import as_digits
from stochexp_cli.errors import InputError, as_own_errors
from stochexp_cli.process.process import Process
from stochexp_cli.results.formats.scheme_view import SchemeView
from stochexp_cli.results.scheme import Scheme
from stochexp_cli.simulation.schemes import HIGHEST_ORDER, MOST_TERMS, Order, derive


def as_order(strong: object, weak: object) -> Order:
    if (strong is None) == (weak is None):
        raise InputError("give either --strong or --weak.")
    text = str(weak if strong is None else strong)
    try:
        value = Fraction(text) if "e" not in text.lower() else Fraction(0)
    except (ValueError, ZeroDivisionError):
        value = Fraction(0)
    is_in_range = 0 < value <= HIGHEST_ORDER
    if strong is None and not (is_in_range and value.denominator == 1):
        raise InputError(f"--weak: '{text}' is not one of 1, 2, ..., {HIGHEST_ORDER}.")
    if not (is_in_range and value.denominator <= 2):
        raise InputError(f"--strong: '{text}' is not one of 0.5, 1, 1.5, ..., {HIGHEST_ORDER}.")
    return Order("weak" if strong is None else "strong", value)


@as_own_errors
def scheme(
    model: Model,
    *,
    strong: Any = None,
    weak: int | None = None,
    digits: int | None = None,
    no_limit: bool = False,
) -> Scheme:
    """The Itô-Taylor scheme of this strong or weak order, from any state and time."""
    system, order, digits = (
        as_written(model, timed=False),
        as_order(strong, weak),
        as_digits(digits),
    )
    derived = derive(Process.of(system), order, inf if no_limit else MOST_TERMS)
    return Scheme(SchemeView(system, derived, digits))
