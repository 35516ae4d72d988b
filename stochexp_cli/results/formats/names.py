"""Users' names respelled for another language, no two of them alike."""

import unicodedata
from collections.abc import Callable, Collection, Iterable

from stochexp_cli.symbolic.greek import GREEK


def in_ascii(name: str) -> str:
    """σ becomes sigma and é becomes e; any other letter becomes its code point."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return "".join(c if c.isascii() else GREEK.get(c, f"u{ord(c):04x}") for c in letters)


def distinct(
    names: Iterable[str], respell: Callable[[str], str], reserved: Collection[str], suffix: str
) -> dict[str, str]:
    """Names that need no change keep their spelling; a clash gets `suffix` until it is gone."""
    chosen: dict[str, str] = {}
    taken = set(reserved)
    for name in sorted(names, key=lambda name: (respell(name) != name or name in reserved, name)):
        spelling = respell(name)
        while spelling in taken:
            spelling += suffix
        taken.add(spelling)
        chosen[name] = spelling
    return chosen


def renaming_note(names: dict[str, str]) -> list[str]:
    changed = [
        f"{name} is written {spelling}" for name, spelling in names.items() if name != spelling
    ]
    return [f"Names: {', '.join(changed)}"] if changed else []
