"""The paper's comparison of its iterative shuffle with the recursive definition."""

import random
import sys
from collections import Counter
from pathlib import Path
from timeit import timeit

from benchmarks.measure import print_heading, print_row
from stochexp_cli.algebra.words import Word, shuffle

_LENGTHS = range(2, 17, 2)
_PAIRS = 1000


def _recursive(u: Word, v: Word) -> list[Word]:
    if not u or not v:
        return [u + v]
    return [w + u[-1:] for w in _recursive(u[:-1], v)] + [w + v[-1:] for w in _recursive(u, v[:-1])]


def _ratio(length: int) -> float:
    chance, recursive, iterative = random.Random(length), 0.0, 0.0
    for _ in range(_PAIRS):
        word, cut = tuple(chance.choices(range(4), k=length)), chance.randrange(1, length)
        u, v = word[:cut], word[cut:]
        recursive += timeit(lambda u=u, v=v: Counter(_recursive(u, v)), number=1)
        iterative += timeit(lambda u=u, v=v: shuffle(u, v), number=1)
    if shuffle(u, v) != Counter(_recursive(u, v)):
        sys.exit(f"the two shuffles of {u} and {v} differ")
    return recursive / iterative


def iterative_against_recursive(scratch: Path, repeats: int) -> None:
    print_heading("Shuffles", ["total length", *map(str, _LENGTHS)])
    print_row("recursive time / iterative time", *(f"{_ratio(n):.2f}" for n in _LENGTHS))
