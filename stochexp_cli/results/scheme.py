"""A scheme, as Python callers hold it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from stochexp_cli.algebra.words import Word
from stochexp_cli.checks import as_digits, choice
from stochexp_cli.results.base import Result, as_text
from stochexp_cli.results.formats import scheme_code, scheme_view
from stochexp_cli.simulation.integrals import obstacle
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.decimals import rounded

_WRITERS: dict[str, Callable[[scheme_view.SchemeView], Iterator[str]]] = {
    "text": scheme_view.text,
    "json": lambda view: Scheme(view)._as_json(),
    "latex": scheme_view.latex,
    "python": scheme_code.python,
    "c": scheme_code.c,
}


class Scheme(Result):
    """For each state, a mapping from words to sympy coefficients: `scheme["y"][1, 1]`."""

    _KEYS = "states"

    sense: str
    order: float
    basis: str
    step: str
    states: tuple[str, ...]
    drivers: tuple[str, ...]
    parameters: tuple[str, ...]
    driver_law: str
    correlation: list[list[Any]]
    levy_areas: bool
    drawable: bool
    words: tuple[Word, ...]
    terms: list[dict[str, Any]]

    def __init__(self, view: scheme_view.SchemeView) -> None:
        scheme, model = view.scheme, view.model
        self._view = view
        self._coefficients = {
            state: {word: rounded(value, view.digits) for word, value in words.items()}
            for state, words in zip(scheme.states, scheme.coefficients, strict=True)
        }
        fields = {
            "kind": "scheme",
            "sense": scheme.order.sense,
            "order": float(scheme.order.value),
            "basis": "ito",
            "step": view.step,
            "states": scheme.states,
            "drivers": model.drivers,
            "parameters": view.parameters,
            "set": dict(model.fixed),
            "driver_law": scheme.process.drivers.name,
            "correlation": list(map(list, model.correlation)),
            "levy_areas": bool(scheme.areas),
            "drawable": obstacle(scheme) is None,
            "words": scheme.words,
            "terms": [
                {"state": state, "word": word, "coefficient": value}
                for state, words in self._coefficients.items()
                for word, value in words.items()
            ],
        }
        super().__init__(fields)

    def __getitem__(self, state: Any) -> dict[Word, Any]:
        words = self._entry(self._coefficients, state)
        return {word: to_sympy(value) for word, value in words.items()}

    def __iter__(self) -> Iterator[str]:
        return iter(self.states)

    def render(self, format: str = "text", *, digits: int | None = None) -> str:
        """What `stochexp scheme --format` prints."""
        view = replace(self._view, digits=as_digits(digits) or self._view.digits)
        return as_text(_WRITERS[choice("--format", format, _WRITERS)](view))

    def __repr__(self) -> str:
        return f"<Scheme of {self._view.scheme.order} for {', '.join(self.states)}>"

    def _repr_latex_(self) -> str:
        return scheme_view.in_a_notebook(self._view)
