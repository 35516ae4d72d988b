"""Both methods against a literal Picard iteration, on seeded random models."""

import random
from math import inf

import pytest

from tests.support import picard
from tests.support.commands import EXPANSION, EXPECTATION, as_json, contents, ok, terms_of
from tests.support.expressions import in_ring
from tests.support.systems import RING, T, random_system


def random_size(seed):
    """(iterations, length, order) and the same as options"""
    chance = random.Random(-seed)
    size = chance.choice(
        [(1, inf, inf), (3, 5, inf), (4, 4, inf), (5, inf, 2.5), (2, inf, 3), (3, 4, 3), (6, 3, 2)]
    )
    if seed % 9 < 6 and seed % 2:  # untruncated, where the degree keeps that small
        size = (3 if seed % 9 < 3 else 2, inf, inf)
    names = ("--iterations", "--max-length", "--max-order")
    return size, [x for name, n in zip(names, size, strict=True) if n < inf for x in (name, n)]


def run_both(system, options):
    model = system.file()
    ok("run", model, *options, "-o", "out")
    ok("run", model, *options, "-o", "direct", "--method", "direct")
    assert contents("direct").items() < contents("out").items()
    return {key: in_ring(text, RING) for key, text in terms_of(EXPANSION).items()}


def kept(terms, length, order):
    return {k: c for k, c in terms.items() if len(k[1]) <= length and picard.order(k[1]) <= order}


def check_mean(system, expected):
    result = as_json("show", EXPECTATION)
    through = min(result["exact_through"], 4)
    for state in system.states:
        mean = in_ring(result["values"][str(state)], RING)
        assert mean == expected(str(state))
        true_mean = RING(system.true_mean(state, through) - system.at_start(state))
        assert (mean - true_mean) % T ** (through + 1) == 0
    return result["exact_through"]


@pytest.mark.parametrize("seed", range(54))
def test_stratonovich_expansion_and_mean(seed):
    system, ((iterations, length, order), options) = random_system(seed), random_size(seed)
    expected = kept(system.iterate(iterations, min(length, 2 * order)), length, order)
    assert run_both(system, options) == expected
    through = check_mean(system, lambda s: picard.mean(expected, s, system.ring_correlation, T))
    assert through >= min(iterations, length, 2 * order) // 2


@pytest.mark.parametrize("seed", range(54, 90))
def test_ito_expansion_and_mean(seed):
    system, ((iterations, length, order), options) = random_system(seed), random_size(seed)
    if order == inf and length < inf:
        length = options[-1] = 2
    stratonovich = system.iterate(iterations, min(2 * length, 2 * order))
    expected = kept(picard.in_ito_basis(stratonovich, system.ring_correlation), length, order)
    assert run_both(system, [*options, "--basis", "ito"]) == expected
    timelike = {key: c for key, c in expected.items() if not any(key[1])}
    check_mean(system, lambda state: picard.mean(timelike, state, [], T))


@pytest.mark.parametrize("seed", range(18))
def test_ito_terms_marked_final_are_the_true_ones(seed):
    system = random_system(seed)
    ok("run", system.file(), "-r", 2, "--max-order", 2, "--basis", "ito", "-o", "out")
    true, result = system.taylor("ito", 2), as_json("show", EXPANSION)
    final = {
        (t["state"], tuple(t["word"])): t["coefficient"] for t in result["terms"] if t["final"]
    }
    sure = kept(true, inf, result["final_through_order"] or inf)
    assert {key: in_ring(text, RING) for key, text in final.items()} == {
        key: value for key, c in sure.items() if (value := RING(c))
    }
