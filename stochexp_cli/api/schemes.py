"""`scheme`: the one-step map of a model, of any order."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from math import inf
from typing import Any

from stochexp_cli.algebra.words import Word
from stochexp_cli.api.models import Model, system_of
from stochexp_cli.checks import as_digits, choice
from stochexp_cli.errors import InputError, MissingError, as_own_errors
from stochexp_cli.process.process import Process
from stochexp_cli.results import scheme as layout
from stochexp_cli.results.formats import scheme_code
from stochexp_cli.simulation.integrals import obstacle
from stochexp_cli.simulation.schemes import HIGHEST_ORDER, MOST_TERMS, Order, derive
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.decimals import rounded

_FORMATS = {
    "text": layout.text,
    "json": layout.json,
    "latex": layout.latex,
    "python": scheme_code.python,
    "c": scheme_code.c,
}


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


class Scheme:
    """For each state, a mapping from words to sympy coefficients: `scheme["y"][1, 1]`.

    The attributes are the keys of its JSON.
    """

    def __init__(self, view: layout.SchemeView) -> None:
        self._view = view
        derived = view.scheme
        self.kind, self.basis, self.driver_law = "scheme", "ito", "brownian"
        self.sense, self.order = derived.order.sense, float(derived.order.value)
        self.states, self.drivers = derived.states, view.model.drivers
        self.parameters, self.step, self.words = view.parameters, view.step, derived.words
        self.levy_areas, self.drawable = bool(derived.areas), obstacle(derived) is None

    @property
    def set(self) -> dict[str, Any]:
        return {name: to_sympy(value) for name, value in self._view.model.fixed.items()}

    @property
    def correlation(self) -> list[list[Any]]:
        return [list(map(to_sympy, row)) for row in self._view.model.correlation]

    @cached_property
    def terms(self) -> list[dict[str, Any]]:
        return [
            {"state": state, "word": word, "coefficient": coefficient}
            for state in self.states
            for word, coefficient in self[state].items()
        ]

    def __getitem__(self, state: Any) -> dict[Word, Any]:
        if str(state) not in self.states:
            raise MissingError(f"'{state}' is no state. They are {', '.join(self.states)}.")
        coefficients = self._view.scheme.coefficients[self.states.index(str(state))]
        return {w: to_sympy(rounded(c, self._view.digits)) for w, c in coefficients.items()}

    def __iter__(self) -> Iterator[str]:
        return iter(self.states)

    def render(self, format: str = "text", *, digits: int | None = None) -> str:
        """What `stochexp scheme --format` prints."""
        lines = _FORMATS[choice("--format", format, _FORMATS)]
        view = layout.SchemeView(
            self._view.model, self._view.scheme, as_digits(digits) or self._view.digits
        )
        return "".join(f"{line}\n" for line in lines(view))

    def __repr__(self) -> str:
        derived = self._view.scheme
        return f"<Scheme of {derived.order} for {', '.join(self.states)}>"

    def _repr_latex_(self) -> str:
        return layout.in_a_notebook(self._view)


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
    system, order, digits = system_of(model, timed=False), as_order(strong, weak), as_digits(digits)
    derived = derive(Process.of(system), order, inf if no_limit else MOST_TERMS)
    return Scheme(layout.SchemeView(system, derived, digits))
