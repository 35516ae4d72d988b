"""Programs in the kernel, against the same functions called with numpy's arrays."""

import os
import random
import warnings
from operator import add, mul, neg, sub, truediv
from unittest.mock import patch

import numpy as np

import stochexp_cli as sx
from stochexp_cli.expansion.signature import iterated_integrals, running_sums
from stochexp_cli.kernel import programs
from stochexp_cli.kernel.normals import standard_normals
from stochexp_cli.numeric.program import Program
from stochexp_cli.numeric.tracing import rarely
from tests.support.equations import model

SPECIAL = [0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 1e-310, 1e308, -1e200]
_INPUTS = 5


def widths():
    """Each that this processor has, in turn."""
    for width in filter(programs.vector_width().__ge__, (2, 4, 8)):
        with patch.object(programs, "vector_width", lambda width=width: width):
            yield width


def numbers(seed, *shape):
    chance = np.random.default_rng(seed)
    is_special = chance.random(shape) < 0.1
    return np.where(is_special, chance.choice(SPECIAL, shape), chance.normal(size=shape))


def random_function(seed):
    """Of five inputs, to five results. It uses only what rounds alike everywhere."""

    def function(*inputs):
        chance, values = random.Random(seed), [*inputs, np.float64(0.75)]

        def pick():
            return chance.choice(values[-8:] if chance.random() < 0.6 else values)

        def test():
            one, other = pick() < pick(), pick() >= pick()
            return chance.choice([one, ~one, one & other, one | other, np.isnan(pick())])

        # Dividing by a zero would show its sign, which numpy's maximum leaves open.
        choices = [add, sub, mul, mul, lambda a, b: truediv(a, b + 0.5), lambda a, b: a - a * b]
        for _ in range(chance.randint(5, 120)):
            kind = chance.random()
            if kind < 0.6:
                values.append(chance.choice(choices)(pick(), pick()))
            elif kind < 0.7:
                values.append(chance.choice([np.maximum, np.minimum, np.fmax])(pick(), pick()))
            elif kind < 0.8:
                values.append(chance.choice([neg, abs, lambda a: np.sqrt(abs(a) - 0.01)])(pick()))
            elif kind < 0.9:
                values.append(np.where(test(), pick(), pick()))
            else:
                values += rarely(test(), [pick() * pick(), pick()], [pick(), pick()])
        return [pick() for _ in range(_INPUTS)]

    return function


def check_program(seed):
    function, chance = random_function(seed), random.Random(seed)
    program, lanes = Program(function, _INPUTS), chance.choice([1, 2, 7, 64, 65, 1031])
    inputs = [
        x if i < 1 or chance.random() < 0.7 else x[0]
        for i, x in enumerate(numbers(seed, _INPUTS, lanes))
    ]
    streams = [numbers(seed + 1, 7), numbers(seed + 2, 7, 2 * lanes)[:, ::2]]
    with np.errstate(all="ignore"):
        for found, expected in zip(program(*inputs), function(*inputs), strict=True):
            np.testing.assert_array_equal(found, expected)
        carried = numbers(seed, 3, lanes)
        rows = [list(carried.copy())]
        for own in zip(*streams, strict=True):
            rows.append([np.broadcast_to(x, lanes) for x in function(*rows[-1][:3], *own)])
        stored = program.scan(carried, streams, every=3, unstored=1)
    np.testing.assert_array_equal(carried, rows[-1][:3])
    np.testing.assert_array_equal(stored.swapaxes(0, 1), [row[3:] for row in rows[2::3]])


def check_integrals(seed):
    chance = np.random.default_rng(seed)
    words = {tuple(chance.integers(3, size=chance.integers(1, 9)).tolist()) for _ in range(30)}
    weights = {word: chance.normal(size=2) * chance.integers(2, size=2) for word in words}
    samples = chance.normal(size=(3, 300)).cumsum(axis=1) / 20
    starts = np.array([[0], [0, 64, 66, 250]][seed % 2])

    def integrals():
        at_the_end = iterated_integrals(words, np.diff(samples))
        return [*at_the_end.values(), *running_sums(weights, samples, starts).ravel()]

    compiled = integrals()
    with patch.dict(os.environ, STOCHEXP_NO_KERNEL="1"):
        np.testing.assert_allclose(compiled, integrals(), rtol=1e-9, atol=1e-13)


def check_normals(count):
    ours, theirs = (np.random.Generator(np.random.SFC64(count)) for _ in range(2))
    assert (standard_normals(ours, 3, count) == theirs.standard_normal((3, count))).all()
    assert ours.random() == theirs.random()


def random_simulation(seed):
    """The paths and the warnings of a model with ends, poles, switches or explosions."""
    chance = random.Random(seed)
    drifts = ["(0.1 - x)", "x^2", "0.3/x", "(sin(y) - x)", "max(y, t)", "-x/(1 - exp(-x))", "x*y"]
    noises = ["sqrt(x)", "1", "x^0.7", "sqrt(x*(2 - x))", "sqrt(x*y)", "cos(y)", "x^2"]
    sides = (
        f"{chance.choice(drifts)}*dt + {chance.choice(noises)}*dW1",
        f"({chance.choice(['-y', 'x', 'y^3', '0'])})*dt + {chance.choice(['1', 'x', 'y'])}*dW2",
    )
    system = model("dx: {}; dy: {}".format(*sides), "x: 0.4, y: 1", rho=chance.choice([None, -0.6]))
    order = chance.choice([{"strong": 0.5}, {"strong": 1}, {"weak": 1}, {"weak": 2}])
    size = {"paths": chance.choice([1, 37, 700]), "steps": 12, "every": chance.choice([1, 5])}
    with warnings.catch_warnings(record=True, action="always") as said:
        paths = sx.simulate(system, until=1.5, seed=seed, jobs=1, **order, **size)
    return np.array([paths["x"], paths["y"]]), [str(warning.message) for warning in said]
