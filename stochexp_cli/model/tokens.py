"""Splitting an expression, typed or pasted from a paper, into tokens."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NoReturn

from stochexp_cli import limits
from stochexp_cli.errors import InputError
from stochexp_cli.symbolic.conditions import COMPARISONS


class Type(Enum):
    NUMBER = auto()
    NAME = auto()
    LETTER = auto()  # j[i]
    QUOTED = auto()  # a column's name
    SUPERSCRIPT = auto()
    SIGN = auto()
    END = auto()


@dataclass(frozen=True)
class Token:
    type: Type
    text: str
    start: int
    stop: int


_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓᵦᵧᵨᵩᵪ"
_FRACTIONS = "¼½¾⅓⅔⅕⅙⅛"
_SIGNS = {
    **{sign: sign for sign in "+-*/^()[]{},√∘"},
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("·×⋅∙•∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("○◦°", "∘"),
    **dict.fromkeys("'′’", "'"),
    **{sign: sign for sign in COMPARISONS},
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    "**": "^",
    "ˆ": "^",
}
_NOT_LETTERS = f"{_SUPERSCRIPTS}{_SUBSCRIPTS}{_FRACTIONS}ˆ"
_ALPHA = rf"[^\W\d_{_NOT_LETTERS}]"
_J = r"[jJ]\s*\[\s*\{?\s*([0-9]{1,9})\s*\}?\s*\]"
_NAME = rf"{_ALPHA}(?:(?!{_J})(?:{_ALPHA}|_\{{\w+\}}|[0-9_{_SUBSCRIPTS}]))*"
QUOTED = r""""[^"]*"|'[^']*'|`[^`]*`|“[^”]*”"""
_PATTERNS = (
    (Type.LETTER, re.compile(_J)),
    (Type.NUMBER, re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?|[{_FRACTIONS}]")),
    (Type.NAME, re.compile(_NAME)),
    (Type.SUPERSCRIPT, re.compile(f"[⁺⁻]?[{_SUPERSCRIPTS[:10]}]+")),
    (Type.SIGN, re.compile(r"\*\*|[<>=!]=|.", re.DOTALL)),
)
_HINTS = {
    "\\": "Write LaTeX commands as plain names and signs: sigma*y, a/b.",
    "=": "Give only the right-hand side.",
    **dict.fromkeys(("==", "!="), "Compare with <, <=, > or >=."),
    "|": "Write abs(x) for |x|, and 'or' between conditions.",
    "&": "Write 'and' between conditions.",
    "%": "Write 5% as 0.05.",
    "_": "A name begins with a letter, and a number has no separators.",
}


def fail_at(text: str, position: int, message: str) -> NoReturn:
    """Raise an error that shows the expression with a caret under `position`."""
    start = max(0, position - 60)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : position + 40])
    raise InputError(f"{message}\n    {excerpt}\n    {' ' * (position - start)}^")


def _plain(text: str) -> str:
    # The micro sign is μ and mathematical italics are ordinary letters; ϕ and φ stay distinct.
    folded = (c if "ϐ" <= c <= "ϵ" else unicodedata.normalize("NFKC", c) for c in text)
    return "".join(folded).replace("−", "-")


def _name(text: str) -> str:
    text = re.sub(f"_?([{_SUBSCRIPTS}]+)", r"_\1", text).replace("{", "").replace("}", "")
    return "pi" if _plain(text) == "π" else _plain(text)


def _has_raised_letter(text: str) -> bool:
    return any(unicodedata.decomposition(c).startswith("<super>") for c in text)


def as_name(text: str) -> str | None:
    """The name that all of `text` spells, if it spells one."""
    if not re.fullmatch(_NAME, text) or _has_raised_letter(text):
        return None
    return _name(text) if _name(text).isidentifier() else None


def names_in(text: str) -> Iterator[str]:
    """The names in text that need not be a valid expression."""
    for found in re.finditer(rf"[0-9.]+[eE][-+]?[0-9]+|(?P<name>{_NAME})", text):
        if found["name"] and (name := as_name(found[0])):
            yield name


def split_signature(text: str) -> tuple[str, tuple[str, ...]] | None:
    """The name and the distinct variables in text such as `a(x, y)`."""
    found = re.fullmatch(r"([^()]+)\(([^()]+)\)", text.strip())
    names = [as_name(part.strip()) for part in (found[1], *found[2].split(","))] if found else []
    if not names or None in names or len(set(names)) < len(names):
        return None
    return str(names[0]), tuple(map(str, names[1:]))


def tokenize(text: str, quotes: bool = False) -> list[Token]:
    patterns = ((Type.QUOTED, re.compile(QUOTED)), *_PATTERNS) if quotes else _PATTERNS
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        kind, match = next((k, m) for k, p in patterns if (m := p.match(text, position)))
        if kind is Type.SIGN:
            value = _SIGNS.get(match[0])
        elif kind is Type.QUOTED:
            value = match[0][1:-1]
        elif kind is Type.NAME:
            value = as_name(match[0])
        else:
            value = match[1] if kind is Type.LETTER else _plain(match[0])
        if value is None:
            hint = "Write a power with ^." if _has_raised_letter(match[0]) else "Remove it."
            fail_at(text, position, f"unexpected {match[0]!r}. {_HINTS.get(match[0], hint)}")
        if len(tokens) == limits.EXPRESSION_TOKENS:
            fail_at(
                text, position, f"longer than the limit of {limits.EXPRESSION_TOKENS:,} tokens."
            )
        tokens.append(Token(kind, value, position, match.end()))
        position = match.end()
    return [*tokens, Token(Type.END, "", len(text), len(text))]
