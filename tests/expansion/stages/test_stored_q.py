"""Stored Q-expansions, and artifacts given to the wrong stage."""

from pathlib import Path

import pytest

from tests.support.commands import bundled, equation, expand, ok, refused, terms_of, write


def store(*options):
    ok("picard-q", *options, "-o", "iterates")
    ok("split-q", "iterates", "-o", "stored")
    return "stored"


@pytest.mark.parametrize(
    ("model", "stored", "wanted"),
    [
        ("paper", "--degree 3 -r 4", "-r 4"),
        ("gbm", "--degree 2 -r 4", "-r 3"),
        ("logistic", "--degree 3 -r 4", "-r 3 --max-order 2"),
        ("cir", "--degree 5 --max-length 5", "--max-length 4"),
        ("cir", "--degree 5 --max-length 4", "--max-length 2 --basis ito"),
        ("van_der_pol", "--degree 3 --dim 2 --max-length 5", "-r 3 --max-length 5"),
        ("pendulum", "--degree 3 --dim 3 --max-length 4", "--max-length 4"),
    ],
)
def test_a_larger_store_serves_a_smaller_job(model, stored, wanted):
    ok("run", bundled(model), *wanted.split(), "--q-monomials", store(*stored.split()), "-o", "a")
    assert terms_of("a/expansion.msgpack") == expand(bundled(model), *wanted.split())
    assert not Path("a/q-monomials.msgpack").exists()


def test_the_store_sets_the_size_if_no_option_does():
    assert len(expand(bundled("paper"), "--q-monomials", store("--degree", 2, "-r", 4))) == 676


@pytest.mark.parametrize(
    ("model", "stored", "wanted", "cause"),
    [
        ("paper", "--degree 1 -r 3", "-r 3", "--degree 2"),
        ("van_der_pol", "--degree 3 -r 2", "-r 2", "--dim 2"),
        ("pendulum", "--degree 3 --dim 2 --max-length 3", "--max-length 3", "counting t"),
        ("paper", "--degree 2 -r 3", "-r 4", "3 iterations"),
        ("paper", "--degree 2 -r 3 --max-length 4", "-r 3", "length at most 4"),
        ("paper", "--degree 2 -r 3 --max-order 2", "-r 3 --max-length 4", "order at most 2"),
        ("gbm", "--degree 2 --max-length 2", "--max-length 2 --basis ito", "length at most 2"),
    ],
)
def test_a_store_that_would_lose_terms_is_refused(model, stored, wanted, cause):
    file = store(*stored.split())
    assert cause in refused(
        "run", bundled(model), *wanted.split(), "--q-monomials", file, "-o", "a"
    )
    assert not Path("a").exists()


def test_a_store_pruned_for_one_model_is_refused_for_another():
    file = store("--model", equation("(1 + y^2)*dt", initial=0), "-r", 3)
    assert "Q1" not in ok("show", file)
    assert "Q[1]" in refused("substitute", file, "--model", bundled("paper"), "-o", "a")


def test_a_store_pruned_by_order_is_refused_for_a_noisier_model():
    file = store("--model", bundled("paper"), "--max-order", 3)
    assert "pruned" in refused("substitute", file, "--model", bundled("paper_symbolic"), "-o", "a")


@pytest.mark.parametrize(
    ("kind", "right"),
    [
        ("q-expansion", "split-q"),
        ("q-monomials", "substitute"),
        ("x-polynomials", "split-x"),
        ("x-monomials", "instantiate"),
        ("expansion", "expect"),
        ("expectation", "show"),
    ],
)
def test_the_wrong_stage_names_the_right_one(symbolic_run, kind, right):
    for wrong in {"split-q", "split-x", "instantiate", "expect"} - {right}:
        message = refused(wrong, symbolic_run / f"{kind}.msgpack", "-o", "a")
        assert f"'stochexp {right}'" in message
    assert not Path("a").exists()


def test_a_model_given_as_an_artifact():
    assert "stochexp run" in refused("show", write("q_rules: {}"))


def test_later_stages_can_truncate_by_order_and_change_basis():
    model, file = bundled("paper_symbolic"), store("--degree", 2, "-r", 4)
    ok("substitute", file, "--model", model, "-o", "polynomials")
    ok("split-x", "polynomials", "--max-order", 2, "-o", "monomials")
    ok("instantiate", "monomials", "--basis", "ito", "-o", "words")
    assert terms_of("words") == expand(
        model, "--max-order", 2, "--basis", "ito", "--method", "direct"
    )
