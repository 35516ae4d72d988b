"""with_sympy.py RULES.json: Picard iteration in sympy's sparse polynomials.

Prints state, word and coefficient, separated by tabs. A word is a string of digits.
"""

import json
import sys
from collections import Counter
from functools import cache, partial
from pathlib import Path
from typing import Any

import sympy

Series = dict[str, Any]


@cache
def shuffle(u: str, v: str) -> dict[str, int]:
    if not u or not v:
        return {u + v: 1}
    counts = Counter({word + u[-1]: count for word, count in shuffle(u[:-1], v).items()})
    counts.update({word + v[-1]: count for word, count in shuffle(u, v[:-1]).items()})
    return counts


def add(series: Series, word: str, coefficient: Any) -> None:
    series[word] = series[word] + coefficient if word in series else coefficient


def multiply(left: Series, right: Series, longest: int) -> Series:
    """A square takes each unordered pair of words once."""
    result: Series = {}
    columns = sorted(right.items(), key=lambda item: len(item[0]))
    is_square = left is right
    for row, (u, a) in enumerate(columns if is_square else left.items()):
        for v, b in columns[row if is_square else 0 :]:
            if len(u) + len(v) > longest:
                break
            weight = a * b * (2 if is_square and u != v else 1)
            for word, count in shuffle(u, v).items():
                add(result, word, weight.mul_ground(count))
    return result


def product(increments: dict[str, Series], longest: int, factors: tuple[str, ...]) -> Series:
    result = increments[factors[0]]
    for factor in factors[1:]:
        result = multiply(result, increments[factor], longest)
    return result


def main(job: dict[str, Any]) -> None:
    ring = sympy.ring(job["parameters"], sympy.ZZ)[0]
    increments: dict[str, Series] = {state: {} for state in job["rules"]}
    for _ in range(job["iterations"]):
        products = cache(partial(product, increments, job["length"] - 1))
        increments = {state: {} for state in increments}
        for state, terms in job["rules"].items():
            for text, factors, letter in terms:
                coefficient = ring(sympy.parse_expr(text))
                for word, value in (products(tuple(factors)) if factors else {"": 1}).items():
                    if len(word) < job["length"]:
                        add(increments[state], f"{word}{letter}", coefficient * value)
    for state, series in increments.items():
        for word, coefficient in series.items():
            print(state, word, coefficient, sep="\t")


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
