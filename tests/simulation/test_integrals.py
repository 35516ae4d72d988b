"""The drawn integrals against their exact moments."""

from functools import cache
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import stochexp_cli as sx
from stochexp_cli.algebra.words import word_grade
from stochexp_cli.api.schemes import as_order
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.drawing import Draw
from stochexp_cli.simulation.integrals import recipe
from stochexp_cli.simulation.schemes import derive
from tests.simulation.test_orders import quadrature
from tests.support.equations import model, module_of

SCALAR = model("dy: sin(y)*dt + cos(y)*dW", "y: 0")
PAIR = "dx: y^2*dt + sin(y)*dW1 + x*y*dW2; dy: x*dt + x^2*dW1 + cos(x)*dW2"


@cache
def _moment(words, rho):
    if not any(words):
        return Polynomial([1.0])
    rate = Polynomial([0.0])

    def without_last(*places):
        return _moment(tuple(w[:-1] if i in places else w for i, w in enumerate(words)), rho)

    for i, word in enumerate(words):
        if word and word[-1] == 0:
            rate += without_last(i)
    for (i, u), (j, v) in combinations(enumerate(words), 2):
        if u and v and u[-1] and v[-1]:
            rate += without_last(i, j) * (1 if u[-1] == v[-1] else rho)
    return rate.integ()


def moment(words, h, rho=0.0):
    """The mean of a product of Itô integrals, from Itô's product rule."""
    return _moment(tuple(words), rho)(h)


def test_the_exact_moments_are_the_published_ones():
    # Kloeden and Platen, (10.4.3); Lévy's area has the fourth moment 5/16.
    assert [moment([(1, 0), w], 1) for w in ((1, 0), (1,))] == pytest.approx([1 / 3, 1 / 2])
    signs = {(1, 2): 1 / 2, (2, 1): -1 / 2}
    fourth = sum(
        signs[a] * signs[b] * signs[c] * signs[d] * moment([a, b, c, d], 1)
        for a in signs
        for b in signs
        for c in signs
        for d in signs
    )
    assert fourth == pytest.approx(5 / 16)


@pytest.mark.parametrize(
    ("equations", "order", "h", "rho"),
    [
        (SCALAR, 2, 0.3, 0.0),
        (SCALAR, 3, 0.1, 0.0),
        (model(PAIR, "x: 0, y: 0", rho="rho"), 1, 0.5, -0.7),
        (model(PAIR, "x: 0, y: 0", rho="rho"), 1, 0.01, 1.0),
        (model(PAIR, "x: 0, y: 0", rho="rho"), 1.5, 0.04, 0.4),
    ],
)
def test_the_generated_draw_has_the_right_joint_moments(equations, order, h, rho):
    code, size = module_of(sx.scheme(equations, strong=order)), 100_000
    drawn = code["draw"](np.random.default_rng(1), h, size, *[rho] * bool(equations.parameters))
    assert list(drawn) == code["WORDS"]
    checked = 0
    for factors in (1, 2, 3, 4):
        words = [word for word in drawn if word_grade(word) <= (6, 6, 3, 2)[factors - 1]]
        for chosen in combinations_with_replacement(words[:14], factors):
            values = np.prod([drawn[word] for word in chosen], axis=0)
            assert abs(values.mean() - moment(chosen, h, rho)) < 5 * values.std() / size**0.5, (
                chosen
            )
            checked += 1
    assert checked > 50


def test_three_correlated_drivers_with_a_singular_matrix():
    equations = sx.parse_model(
        "calculus: ito\ninitial: {x: 0, y: 0, z: 0}\n"
        "correlation: [[1, a, b], [a, 1, c], [b, c, 1]]\n"
        "equations: {dx: z*dW1, dy: x*dW2, dz: y*dW3}"
    )
    draw = module_of(sx.scheme(equations, strong=1))["draw"]
    for a, b, c in [(0.5, -0.3, 0.2), (1.0, 0.4, 0.4)]:
        drawn, matrix = draw(np.random.default_rng(0), 1.0, 200_000, a, b, c), np.eye(3)
        matrix[np.triu_indices(3, 1)] = matrix[np.tril_indices(3, -1)] = a, b, c
        assert np.cov([drawn[i,] for i in (1, 2, 3)]) == pytest.approx(matrix, abs=0.015)
        # E I[i,j] I[k,l] = rho_ik rho_jl / 2
        words = [(3, 1), (1, 2), (2, 3)]
        exact = [
            [matrix[i - 1, k - 1] * matrix[j - 1, m - 1] / 2 for k, m in words] for i, j in words
        ]
        assert np.cov([drawn[word] for word in words]) == pytest.approx(np.array(exact), abs=0.015)
    with pytest.raises(ValueError, match="semi-definite"):
        draw(np.random.default_rng(0), 1.0, 1, 0.9, 0.9, -0.9)


def by_quadrature(equations, weak, parts, points):
    """The integrals at the nodes, and the weights that give their exact moments."""
    process = Process.of(equations._system)
    made = recipe(derive(process, as_order(None, weak)))
    normals, weights = quadrature(parts * len(made.normals), points)
    values = Draw(made, process.drivers).from_normals(1.0, normals.reshape(parts, -1, len(weights)))
    return dict(zip(made.words, values, strict=True)), weights


@pytest.mark.parametrize(
    ("equations", "weak", "right_through", "rho"),
    [
        (SCALAR, 3, 7, 0.0),
        (model(PAIR, "x: 0, y: 0", rho=0.5), 2, 5, 0.5),
        (model(PAIR, "x: 0, y: 0", rho=0.5), 3, 5, 0.5),
    ],
)
def test_weak_draws_have_exact_moments_through_their_order(equations, weak, right_through, rho):
    drawn, weights = by_quadrature(equations, weak, 1, 4)
    for factors in range(1, right_through + 1):
        words = [word for word in drawn if word_grade(word) + factors - 1 <= right_through]
        for chosen in combinations_with_replacement(words, factors):
            if sum(map(word_grade, chosen)) <= right_through:
                mean = weights @ np.prod([drawn[word] for word in chosen], axis=0)
                assert mean == pytest.approx(moment(chosen, 1, rho), abs=1e-12), chosen


def test_the_first_wrong_moment_falls_as_the_square_of_the_parts():
    """So that 1/sqrt(h) parts give weak order 3 where the noises do not commute."""
    errors = []
    for parts in (1, 2):
        drawn, weights = by_quadrature(model(PAIR, "x: 0, y: 0"), 3, parts, 3)
        errors.append(1 / 6 - weights @ drawn[1, 2, 1] ** 2)
    assert errors[0] / errors[1] == pytest.approx(4)
