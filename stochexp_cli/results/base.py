"""What every result shares: its fields are both its attributes and its JSON."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from math import inf, isfinite
from typing import TYPE_CHECKING, Any, ClassVar

from stochexp_cli.checks import choice
from stochexp_cli.errors import MissingError, did_you_mean
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.printing import in_python


def finite_or_null(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def _as_json(value: Any) -> Any:
    """An expression in Python's syntax, or an array as lists, in which a missing number is null."""
    if isinstance(value, Expr):
        return in_python(value)
    if value.ndim > 1:
        return list(value)
    if value.dtype.kind != "f":
        return value.tolist()
    return ["inf" if x == inf else finite_or_null(x) for x in value.tolist()]


dumps = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=_as_json).encode


def _with_sympy(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_sympy(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_sympy, value))
    return to_sympy(value) if isinstance(value, Expr) else value


def as_text(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


class Result:
    """A subclass gives its fields, and for each format but JSON a method such as `_as_text`."""

    _FORMATS: ClassVar[tuple[str, ...]]
    # What the keys are, for a result that is indexed by name.
    _KEYS: ClassVar[str]

    kind: str
    set: dict[str, Any]

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._fields = fields

    if not TYPE_CHECKING:  # a checker goes by each subclass's annotations

        def __getattr__(self, name):
            """Made on first use, since that may import sympy."""
            if name not in vars(self).get("_fields", ()):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return vars(self).setdefault(name, _with_sympy(self._fields[name]))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._fields})

    def _entry(self, entries: Mapping[str, Any], key: object) -> Any:
        if str(key) not in entries:
            raise MissingError(
                f"there is no '{key}'.{did_you_mean(str(key), entries)} The {self._KEYS} are "
                f"{', '.join(entries)}."
            )
        return entries[str(key)]

    def _as_json(self) -> Iterator[str]:
        yield dumps(self._fields)

    def render(self, format: str = "text") -> str:
        """What the command prints."""
        name = choice("--format", format, self._FORMATS)
        lines: Callable[[], Iterable[str]] = getattr(self, f"_as_{name}")
        return as_text(lines())
