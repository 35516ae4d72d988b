from math import comb, factorial, inf

import pytest
import sympy
from ajdmom.mdl_1fsv import cond_cmom

from stochexp_cli import limits
from tests.support import picard
from tests.support.commands import as_json, bundled, equation, ok, refused, settings
from tests.support.expressions import count_monomials, in_ring, in_sympy, same
from tests.support.systems import RING, T, random_system


def moments(model, labels, *options):
    return as_json("moments", model, *(x for label in labels for x in ("--of", label)), *options)


def series(text, order):
    expr, t = in_sympy(text), sympy.Symbol("t")
    return sum(expr.diff(t, k).subs(t, 0) * t**k / factorial(k) for k in range(order + 1))


@pytest.mark.parametrize(
    ("model", "label", "closed_form"),
    [  # the closed forms are those of the aleatory package
        ("gbm", "y", "y0*exp(mu*t)"),
        ("gbm", "var(y)", "y0**2*exp(2*mu*t)*(exp(sigma**2*t) - 1)"),
        ("gbm", "log(y)", "log(y0) + (mu - sigma**2/2)*t"),
        ("gbm", "exp(-mu*t)*y", "y0"),
        (
            "cir",
            "var(y)",
            "sigma**2*y0/k*(exp(-k*t) - exp(-2*k*t)) + theta*sigma**2/(2*k)*(1 - exp(-k*t))**2",
        ),
    ],
)
def test_true_moments_are_the_series_of_the_closed_forms(model, label, closed_form):
    result = moments(bundled(model), [label], "--order", 6)
    assert (result["kind"], result["exact_through"]) == ("moments", 6)
    assert same(result["values"][label], series(closed_form, 6))


def test_stratonovich_growth_has_the_higher_rate():
    mean = moments(equation("mu*y*dt + sigma*y*dW"), ["y"], "--order", 5)["values"]["y"]
    assert same(mean, series("y0*exp((mu + sigma**2/2)*t)", 5))


def test_cir_from_zero_has_moments_though_it_has_no_expansion():
    mean = moments(bundled("cir"), ["y"], "--order", 4, *settings(y0=0))["values"]["y"]
    assert same(mean, series("theta*(1 - exp(-k*t))", 4))


def test_a_stored_moment_says_which_values_went_into_it():
    ok("moments", bundled("gbm"), "--of=y", "--order=1", *settings(mu="1/2", t=9), "-o", "stored")
    result = as_json("show", "stored", *settings(y0=4))
    assert (result["set"], result["values"]) == ({"mu": "1/2", "y0": "4"}, {"y": "4 + 2*t"})


def test_a_kink_that_the_series_cannot_see_is_pointed_out():
    assert "kink" in ok("moments", equation("dW", initial=1), "--of=abs(y)", "--order=2")
    assert "kink" not in ok("moments", "model.yaml", "--of=exp(y)", "--order=2")


def test_heston_to_order_twelve_against_ajdmom():
    order = 12
    ring, mu, x0, v0, theta, sigma, rho, k, t = sympy.ring("mu,x0,v0,theta,sigma,rho,k,t", sympy.QQ)

    def cut(poly):
        return ring({m: c for m, c in poly.items() if m[-1] <= order})

    def central(poly):
        """ajdmom's central moment of the return, conditional on v0, as a series."""
        total, lift = ring(0), 2 * order
        for (decay, p, q, *powers), scalar in cond_cmom.simplify(poly, tp=3).items():
            term = sympy.QQ(scalar.numerator, scalar.denominator) * t**p * k ** (lift - q)
            for base, power in zip((v0, theta, sigma, rho), powers, strict=True):
                term *= base**power
            total += term * sum(
                (-decay * k) ** n * t**n / factorial(n) for n in range(1, order + 1)
            )
            total += term
        return cut(total).exquo(k**lift)

    centrals = [ring(1), ring(0), *map(central, cond_cmom.cmoments_y_to(4)[2:])]
    relaxed = sum((-k) ** n * t ** (n + 1) / factorial(n + 1) for n in range(order))
    mean, powers = x0 + (mu - theta / 2) * t - (v0 - theta) * relaxed / 2, [ring(1)]
    for _ in range(4):
        powers.append(cut(powers[-1] * mean))
    values = moments(bundled("heston"), ["x^1", "x^2", "x^3", "x^4"], "--order", order)["values"]
    for n in range(1, 5):
        expected = cut(sum(comb(n, m) * centrals[m] * powers[n - m] for m in range(n + 1)))
        terms = values[f"x^{n}"].replace(" - ", " + -").split(" + ")
        assert sum(in_ring(term, ring) for term in terms) == expected


@pytest.mark.parametrize(
    ("iterations", "degree", "size"), [(4, 11, 187), (5, 23, 1223), (6, 47, 8767)]
)
def test_the_mean_of_the_papers_iterates(iterations, degree, size):
    mean = moments(bundled("paper_symbolic"), ["y"], "-r", iterations)["values"]["y"]
    assert count_monomials(mean) == size
    assert f"t**{degree}" in mean
    assert f"t**{degree + 1}" not in mean


def test_the_mean_of_an_iterate_equals_expect(symbolic_run):
    mean = moments(bundled("paper_symbolic"), ["y"], "-r", 4)["values"]["y"]
    assert same(mean, as_json("expect", symbolic_run / "expansion.msgpack")["values"]["y"])


def test_q_rules_say_that_moments_are_of_increments():
    assert "increment" in ok("moments", bundled("paper"), "--of", "y", "-r", 2)
    assert "increment" not in ok("moments", bundled("paper_equation"), "--of", "y", "-r", 2)


@pytest.mark.parametrize("seed", [seed for seed in range(27) if seed % 9 < 6])
def test_covariances_on_random_models(seed):
    system = random_system(seed)
    first, last = system.states[0], system.states[-1]
    label, product = f"cov({first}, {last})", first * last
    true = RING(
        system.true_mean(product, 3) - system.true_mean(first, 3) * system.true_mean(last, 3)
    )
    values = moments(system.file(), [label], "--order", 3)["values"]
    assert in_ring(values[label], RING) == true % T**4

    def mean(words):
        return picard.mean({("", w): c for w, c in words.items()}, "", system.ring_correlation, T)

    iterations = 2 if seed % 9 < 3 or system.calculus != "ito" else 1
    terms = system.iterate(iterations, inf)
    u, v = ({w: c for (name, w), c in terms.items() if name == str(s)} for s in (first, last))
    result = moments(system.file(), [label], "-r", iterations)
    found = in_ring(result["values"][label], RING)
    assert found == mean(picard.multiply(u, v)) - mean(u) * mean(v)
    assert (found - true) % T ** (min(result["exact_through"], 3) + 1) == 0


def test_a_job_that_grows_too_large_is_stopped_with_advice(monkeypatch):
    monkeypatch.setattr(limits, "MOMENT_TERMS", 500)
    job = ("moments", bundled("paper_symbolic"), "--of", "y", "-r", 5)
    assert "stopped at t^" in refused(*job)
    assert "t^23" in ok(*job, "--no-limit")


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("paper", "--of y -r 30", "fewer --iterations"),
        ("cir", "--of y -r 2", "Use --order"),
        ("gbm", "--of exp(y) -r 2", "Use --order"),
        ("gbm", "--of y", "either --order or --iterations"),
        ("gbm", "--of (y(t)-y(0))^2 --order 2", "write the initial value"),
        ("gbm", "--of x --order 2", "unknown name 'x'"),
        ("gbm", "--of var(y,y) --order 2", "var(A)"),
        ("paper_equation", "--of log(y) --order 2", "not smooth"),
    ],
)
def test_refusals(model, options, cause):
    assert cause in refused("moments", bundled(model), *options.split())
