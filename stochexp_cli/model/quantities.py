"""What `moments --of` asks for: the mean of an expression, a variance or a covariance."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.errors import InputError, located
from stochexp_cli.model.model import Model
from stochexp_cli.model.observables import ObservableScope
from stochexp_cli.model.parser import parse

Operator: TypeAlias = Literal["E", "var", "cov"]
_MEAN = re.compile(r"(E|mean)\s*[(\[]")
_OPENING = re.compile(r"\b(var|cov)\s*[(\[]", re.IGNORECASE)


@dataclass(frozen=True)
class Quantity:
    label: str
    operator: Operator
    arguments: tuple[Expr, ...]


def _arguments(text: str) -> list[str] | None:
    """The comma-separated parts of `a, b)`, if the bracket closes only at the very end."""
    parts, start, depth = list[str](), 0, 1
    for position, character in enumerate(text):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0:
            return [*parts, text[start:position]] if position == len(text) - 1 else None
        if character == "," and depth == 1:
            parts.append(text[start:position])
            start = position + 1
    return None


def parse_quantity(label: str, model: Model) -> Quantity:
    text = label.strip()
    operator: Operator = "E"
    parts = [text]
    with located(f"--of {' '.join(text.split())[:60]}"):
        if _MEAN.match(text) and "E" not in (*model.states, *model.parameters, *model.fixed):
            raise InputError("give the expression alone, as in --of y^2: its mean is taken.")
        if opening := _OPENING.search(text):
            operator = "var" if opening[1].lower() == "var" else "cov"
            parts = (_arguments(text[opening.end() :]) if opening.start() == 0 else None) or []
            if len(parts) != (1 if operator == "var" else 2):
                raise InputError("write var(A) or cov(A, B), with nothing around it.")
        scope = ObservableScope(model)
        return Quantity(label, operator, tuple(scope.with_values(parse(p, scope)) for p in parts))
