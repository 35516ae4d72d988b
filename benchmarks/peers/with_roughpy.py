"""with_roughpy.py RULES.json: Picard iteration in RoughPy's dense shuffle tensors.

Prints state, word and coefficient, separated by tabs, as RoughPy writes them.
"""

import json
import sys
from functools import reduce
from operator import add, mul
from pathlib import Path
from typing import Any

import roughpy


def main(job: dict[str, Any]) -> None:
    context = roughpy.get_context(job["letters"], job["length"], roughpy.RationalPoly)
    one, zero = roughpy.PolynomialScalar(1), roughpy.PolynomialScalar(0)
    # RoughPy's own symbols are a letter and an index.
    symbols = {name: 1 * roughpy.Monomial(f"p{i}") for i, name in enumerate(job["parameters"])}

    def tensor(*coefficients: Any) -> Any:
        return roughpy.ShuffleTensor(
            list(coefficients), ctx=context, vector_type=roughpy.DenseVector
        )

    def q_object(state: str, factors: tuple[str, ...]) -> Any:
        by_letter = {i: text for text, f, i in job["rules"][state] if tuple(f) == factors}
        values = (eval(by_letter.get(i, "0"), dict(symbols)) for i in range(job["letters"]))
        return tensor(zero, *(one * value for value in values))

    increments = {state: tensor(zero) for state in job["rules"]}
    needed = {tuple(factors) for terms in job["rules"].values() for _, factors, _ in terms}
    for _ in range(job["iterations"]):
        products = {(): tensor(one)}
        for factors in sorted(needed - {()}, key=len):
            last = increments[factors[-1]]
            if len(factors) > 1 and factors[:-1] in products:
                products[factors] = products[factors[:-1]] * last
            else:
                products[factors] = reduce(mul, (increments[factor] for factor in factors))
        # Concatenating single letters integrates against their drivers.
        increments = {
            state: reduce(
                add,
                (
                    roughpy.free_multiply(products[f], q_object(state, f))
                    for f in {tuple(factors) for _, factors, _ in terms}
                ),
            )
            for state, terms in job["rules"].items()
        }
    for state, series in increments.items():
        for item in series:
            print(state, item.key(), item.value(), sep="\t")


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
