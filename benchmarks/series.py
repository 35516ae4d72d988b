"""The square of a series in Python, beside RoughPy's exact shuffle product."""

import sys
import timeit
from pathlib import Path
from typing import Any

import roughpy
import sympy

import stochexp_cli as sx
from benchmarks import workloads
from benchmarks.measure import print_heading, print_row

# RoughPy takes neither fractions nor long integers from Python.
_NUMBERS = {"a": 2, "b": 1, "y0": -1}
# (the values that are put into the model, the longest word)
_JOBS = [(_NUMBERS, 10), (_NUMBERS, 12), ({}, 8), ({}, 10)]


def _scalar(value: Any, symbols: list[Any]) -> Any:
    """A sympy coefficient as RoughPy's, whose own symbols are a letter and an index."""
    if not symbols:
        return int(value)
    total = roughpy.PolynomialScalar(0)
    for powers, number in sympy.Poly(value, *symbols).terms():
        term = roughpy.PolynomialScalar(int(number))
        for index, power in enumerate(powers):
            for _ in range(power):
                term = term * (1 * roughpy.Monomial(f"p{index}"))
        total = total + term
    return total


def _tensor(series: sx.Series, symbols: list[Any]) -> Any:
    context = roughpy.get_context(
        2, series.max_length, roughpy.RationalPoly if symbols else roughpy.Rational
    )
    known = dict(series.items())
    words = (
        tuple(map(int, f"{number:0{length}b}"[:length]))
        for length in range(series.max_length + 1)
        for number in range(2**length)
    )
    values = [_scalar(known.get(word, sympy.S.Zero), symbols) for word in words]
    return roughpy.ShuffleTensor(values, ctx=context, vector_type=roughpy.DenseVector)


def against_roughpy(scratch: Path, repeats: int) -> None:
    columns = [
        "coefficients",
        "L",
        "words",
        "RoughPy",
        "stochexp",
        "speed-up",
        "`.items()`, a word",
    ]
    print_heading("Products of series", columns)
    for values, length in _JOBS:
        model = sx.parse_model(workloads.deep(length).as_model()).set(values)
        series = sx.expand(model, iterations=5, max_length=length, jobs=1)["y"]
        symbols = [sympy.Symbol(name) for name in model.parameters if name not in values]
        tensor = _tensor(series, symbols)
        theirs, ours = (
            min(timeit.repeat(lambda x=x: x * x, number=1, repeat=repeats))
            for x in (tensor, series)
        )
        square = series * series
        reading = timeit.timeit(lambda s=square: list(s.items()), number=1) / len(square)
        if tensor * tensor != _tensor(square, symbols):
            sys.exit(f"the squares at length {length} differ")
        cells = (
            f"{theirs:.3g} s",
            f"{ours:.3g} s",
            f"{theirs / ours:.3g}×",
            f"{1e6 * reading:.0f} µs",
        )
        print_row("numbers" if values else "polynomials", length, f"{len(series):,}", *cells)
