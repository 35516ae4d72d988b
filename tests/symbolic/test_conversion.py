import random

import pytest

from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import Scope
from stochexp_cli.symbolic import conversion
from tests.support.expressions import in_sympy

FACTORS = ["a", "b", "y0", "1/K", "sqrt(a)", "sin(b)", "pi", "exp(a)", "sqrt(2)", "log(y0)", "1"]
SCALARS = ["1", "1", "(-1)", "2", "(-7)", "1/2", "(-1/2)", "3/4", "5/3", "12345678901234567890123"]


@pytest.mark.parametrize("seed", range(40))
def test_a_sum_is_the_one_that_sympy_builds(seed):
    chance = random.Random(seed)
    factors = FACTORS[: chance.randint(2, len(FACTORS))]
    text = " + ".join(
        "*".join([chance.choice(SCALARS), *chance.choices(factors, k=chance.randint(0, 4))])
        for _ in range(chance.randint(1, 12))
    )
    assert conversion._sorts_as_sympy()
    assert conversion.to_sympy(parse(text, Scope())) == in_sympy(text)
