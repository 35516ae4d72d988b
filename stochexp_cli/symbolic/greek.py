"""Greek letters and their spelled-out names."""

import unicodedata


def _spelled(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return name.capitalize() if letter.isupper() else name


_LOWER = "αβγδεζηθικλμνξοπρστυφχψω"
GREEK = {letter: _spelled(letter) for letter in _LOWER + _LOWER.upper()}
