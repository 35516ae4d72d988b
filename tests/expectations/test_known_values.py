"""A table of values from the literature. Each must lie within its error, with no caveat."""

from dataclasses import dataclass, field
from math import erf, exp, expm1, inf, log, pi, sin, sqrt

import numpy as np
import pytest
from scipy import integrate, special, stats

import stochexp_cli as sx
from tests.support.laws import cir_law, linear_law, model

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*was not reached")


@dataclass
class Case:
    source: str
    initial: str
    equations: str
    label: str
    time: float
    value: float
    # How far the reference itself may be off, and the largest relative error that may be stated.
    slack: float = 0
    within: float = 1e-6
    more: str = ""
    options: dict = field(default_factory=dict)


def area(function, low, high, **options):
    return integrate.quad(function, low, high, epsabs=1e-14, epsrel=1e-12, limit=400, **options)[0]


def under(density, function, low, high):
    return area(lambda x: function(x) * density(x), low, high) / area(density, low, high)


def correlated(rho):
    return f"correlation: [[1, {rho}], [{rho}, 1]]"


def bessel(dimension, start, time):
    """The law of its square (Revuz and Yor, 1999, XI.1)."""
    return stats.ncx2(dimension, start**2 / time, scale=time)


def bessel_bridge(time):
    """From 1 to 0 in a time of 1: the size of a Brownian bridge in three dimensions."""
    return bessel(3, 1 - time, time * (1 - time)).expect(np.sqrt, epsabs=1e-13, epsrel=1e-12)


def chain(masses):
    places = ["0", *(f"x{i}" for i in range(1, masses + 1)), "0"]
    rows = (
        f"dx{i}: v{i}*dt; "
        f"dv{i}: ({places[i - 1]} - 2*x{i} + {places[i + 1]} - v{i}/2)*dt + 0.2*dW{i}"
        for i in range(1, masses + 1)
    )
    return ", ".join(f"x{i}: 0, v{i}: 0" for i in range(1, masses + 1)), "; ".join(rows)


def tilted_current(tilt):
    """The mean speed on a tilted washboard with D = 1/2 (Stratonovich, 1967)."""
    import mpmath

    return float(mpmath.sinh(2 * pi * tilt) / (2 * pi * abs(mpmath.besseli(2j * tilt, 2)) ** 2))


def past_a_barrier(payoff, level):
    """The mean over the paths of GBM that stay above it for a year, by reflection."""
    end, law = log(level / 100), stats.norm(0.03, 0.2)
    image = exp(2 * 0.03 * end / 0.04)

    def weighted(x):
        return payoff(100 * exp(x)) * (law.pdf(x) - image * law.pdf(x - 2 * end))

    return area(weighted, end, 3, points=[0])


BARRIER = "S: 100", "dS: if(S > 90, 1, 0)*(0.05*S*dt + 0.2*S*dW)"
GBM = "S: 100", "dS: 0.05*S*dt + 0.2*S*dW"
HESTON = "S: 100, v: 0.0175", "dS: sqrt(v)*S*dW1; dv: 1.5768*(0.0398 - v)*dt + 0.5751*sqrt(v)*dW2"
CIR = "y: 0.03", "dy: 0.5*(0.04 - y)*dt + 0.1*sqrt(y)*dW"
LOG_CIR = "Y: log(0.04)", "dY: (1.5*(0.04 - exp(Y)) - 0.045)*exp(-Y)*dt + 0.3*exp(-Y/2)*dW"
WRIGHT_FISHER = "p: 0.1", "dp: 2*p*(1 - p)*dt + sqrt(p*(1 - p))*dW"
FELLER = "y: 1", "dy: sqrt(y)*dW"
BRIDGE = "X: 1", "dX: (1/X - X/(1 - t))*dt + dW"
RATE, LOGNORMAL = cir_law(0.5, 0.04, 0.1, 0.03, 2), stats.lognorm(0.2, scale=100 * exp(0.03))
SPREAD = log(10 / 9) / sqrt(0.13) + np.array([1, -1]) * sqrt(0.13) / 2
OSCILLATOR = linear_law([[0, 1], [-1, -0.5]], [[0], [1]], [1, 0], 3)

CASES = [
    Case(
        "gamma law; Beddington and May (1977)",
        "y: 50",
        "dy: 0.0202*y*(1 - y/100)*dt + 0.2*y*dW",
        "y",
        inf,
        100 / 101,
    ),
    Case("finite differences", "y: 1", "dy: (y - y^3)*dt + 0.2*dW", "y", 1e6, 0.19404, 5e-6),
    Case(
        "symmetry, after 1e13 escape times",
        "y: 1",
        "dy: (y - y^3)*dt + 0.1*dW",
        "P(y > 0)",
        1e36,
        0.5,
    ),
    Case(
        "inverse Bessel process; Cox and Hobson (2005)",
        "F: 1",
        "dF: F^2*dW",
        "F",
        1,
        erf(sqrt(0.5)),
    ),
    Case(
        "inverse Bessel process",
        "F: 1",
        "dF: F^2*dW",
        "log(F)",
        1,
        -bessel(3, 1, 1).expect(np.log) / 2,
        1e-9,
    ),
    Case("Maxwell's law", "r: 0", "dr: dt/r + dW", "r", 1, sqrt(8 / pi)),
    Case(
        "Bessel process, reflected",
        "r: 3",
        "dr: dt/(4*(r - 2)) + dW",
        "r - 2",
        2,
        bessel(1.5, 1, 2).expect(np.sqrt),
        1e-8,
    ),
    Case(
        "Cox, Ingersoll and Ross (1985)",
        *LOG_CIR,
        "Y",
        1,
        cir_law(1.5, 0.04, 0.3, 0.04, 1).expect(np.log, lb=0, ub=2),
        1e-8,
    ),
    Case("gamma law", *LOG_CIR, "Y", inf, special.digamma(4 / 3) + log(0.03)),
    Case("Cox, Ingersoll and Ross (1985)", *CIR, "P(y > 0.06)", 2, RATE.sf(0.06)),
    Case("Cox, Ingersoll and Ross (1985)", *CIR, "P(y > 0.6)", 2, RATE.sf(0.6)),
    Case("Cox, Ingersoll and Ross (1985)", *CIR, "quantile(y, 0.95)", 2, RATE.ppf(0.95)),
    Case(
        "gamma law",
        *CIR,
        "median(y)",
        1,
        stats.gamma(4, scale=0.01).median(),
        options={"stationary": "y"},
    ),
    Case("Kimura (1962)", *WRIGHT_FISHER, "p", inf, expm1(-0.4) / expm1(-4)),
    Case("Kimura (1962)", *WRIGHT_FISHER, "P(p >= 1)", 100, expm1(-0.4) / expm1(-4)),
    Case("Feller (1951)", *FELLER, "P(y <= 0)", 5, exp(-0.4)),
    Case("Feller (1951)", *FELLER, "1 + median(y)", 5, 1),
    Case(
        "von Mises's law",
        "x: 0",
        "dx: -sin(x)*dt + dW",
        "cos(x)",
        inf,
        special.i1(2) / special.i0(2),
    ),
    Case(
        "Stratonovich (1967)",
        "x: 0",
        "dx: (0.7 - sin(x))*dt + dW",
        "0.7 - sin(x)",
        inf,
        tilted_current(0.7),
    ),
    Case("uniform law", "y: 0", "dy: -y*dt + sqrt(2 - y^2)*dW", "cos(y/sqrt(2))", inf, sin(1)),
    Case(
        "Laplace's law; Karatzas and Shreve (1991, 6.5)",
        "y: 0",
        "dy: -sign(y)*dt + dW",
        "y^2",
        60,
        0.5,
    ),
    Case(
        "oscillating Brownian motion; Keilson and Wellner (1978)",
        "y: 0",
        "dy: if(y > 0, 2, 1)*dW",
        "P(y > 0)",
        1,
        1 / 3,
    ),
    Case("Bessel bridge", *BRIDGE, "X", 0.5, bessel_bridge(0.5)),
    Case("Bessel bridge", *BRIDGE, "X", 0.9, bessel_bridge(0.9)),
    Case(
        "Feller (1951), on another clock",
        "y: 1",
        "dy: if(t < 1/2, 1, 3)*sqrt(y)*dW",
        "P(y <= 0)",
        1,
        exp(-0.4),
    ),
    Case(
        "Black and Scholes (1973)",
        *GBM,
        "exp(-0.05*t)*max(S - 100, 0)",
        1,
        100 * stats.norm.cdf(0.35) - 100 * exp(-0.05) * stats.norm.cdf(0.15),
    ),
    Case(
        "normal law",
        "y: 0",
        "dy: dW",
        "P(1.5 < y < 1.55)",
        1,
        stats.norm.sf(1.5) - stats.norm.sf(1.55),
    ),
    Case("uniform phase", "y: 0", "dy: dW", "P(sin(20*y) > 0.9)", 1, np.arccos(0.9) / pi),
    Case("a narrow event", *CIR, "P((y - 0.05)^2 < 1e-12)", 2, RATE.pdf(0.05) * 2e-6, 1e-13),
    Case(
        "Rice's law",
        "x: 0, y: 0",
        "dx: dW1; dy: dW2",
        "P((x - 2)^2 + (y - 2)^2 < 0.01)",
        1,
        stats.ncx2(2, 8).cdf(0.01),
    ),
    Case(
        "y = 3 x", "x: 0.1, y: 0.3", "dx: -x*dt + 0.1*dW; dy: -y*dt + 0.3*dW", "P(y >= 3*x)", 1, 1
    ),
    Case(
        "a narrow bump, by quadrature",
        "y: 0",
        "dy: (1000*sech(2000*(y - 0.3))^2 - y)*dt + dW",
        "y",
        inf,
        0.523853,
        1e-6,
    ),
    Case(
        "the logarithm of a normal size",
        "y: 0",
        "dy: -y*dt + dW",
        "log(abs(y))",
        inf,
        -np.euler_gamma / 2 - log(2),
    ),
    Case("lognormal law", *GBM, "P(S > 120)", 1, LOGNORMAL.sf(120)),
    Case("lognormal law", *GBM, "P(S > 1200)", 1, LOGNORMAL.sf(1200)),
    Case("lognormal law", *GBM, "quantile(S, 0.05)", 1, LOGNORMAL.ppf(0.05)),
    Case(
        "Margrabe (1978)",
        "x: 100, y: 90",
        "dx: 0.2*x*dW1; dy: 0.3*y*dW2",
        "max(x - y, 0)",
        1,
        stats.norm.cdf(SPREAD) @ [100, -90],
    ),
    Case(
        "Sheppard (1899)",
        "x: 0, y: 0",
        "dx: dW1; dy: dW2",
        "P(x > 0 and y > 0)",
        1,
        1 / 3,
        more=correlated(0.5),
    ),
    Case(
        "Van Loan (1978)",
        "x: 1, v: 0",
        "dx: v*dt; dv: (-x - v/2)*dt + dW",
        "P(0 < x <= 2)",
        3,
        np.diff(stats.norm(OSCILLATOR[0][0], sqrt(OSCILLATOR[1][0, 0])).cdf([0, 2]))[0],
    ),
    Case("Gibbs's law", *chain(15), "var(x1)", inf, 0.04 * 15 / 16),
    Case("Gibbs's law", *chain(50), "var(x1)", 1e5, 0.04 * 50 / 51),
    Case(
        "Fang and Oosterlee (2008)",
        *HESTON,
        "max(S - 100, 0)",
        1,
        5.78515543,
        1e-8,
        more=correlated(-0.5711),
    ),
    Case(
        "Fang and Oosterlee (2008)",
        *HESTON,
        "max(S - 100, 0)",
        10,
        22.31894579,
        1e-8,
        more=correlated(-0.5711),
    ),
    Case(
        "Broadie and Kaya (2006), with the variance scaled",
        "x: 0, v: 900",
        "dx: (0.05 - v/20000)*dt + sqrt(v)/100*dW1; dv: 2*(900 - v)*dt + 100*sqrt(v)*dW2",
        "100*exp(-0.05*t)*max(exp(x) - 1, 0)",
        5,
        34.9998,
        5e-5,
        more=correlated(-0.3),
    ),
    Case(
        "Fang and Oosterlee (2008), by parity",
        *HESTON,
        "min(S, 100)",
        1,
        100 - 5.78515543,
        1e-8,
        more=correlated(-0.5711),
    ),
    Case(
        "a sum of two square-root processes is one",
        "x: 0.01, y: 0.02",
        "dx: (0.015 - x/2)*dt + 0.1*sqrt(x)*dW1; dy: (0.005 - y/2)*dt + 0.1*sqrt(y)*dW2",
        "quantile(x + y, 0.95)",
        2,
        RATE.ppf(0.95),
    ),
    Case("Merton (1973)", *BARRIER, "P(S > 90)", 1, past_a_barrier(np.ones_like, 90)),
    Case(
        "Merton (1973)",
        *BARRIER,
        "max(S - 100, 0)",
        1,
        past_a_barrier(lambda price: max(price - 100, 0), 90),
    ),
    Case(
        "Linetsky (2004), case 5",
        "S: 2, A: 0",
        "dS: 0.05*S*dt + 0.5*S*dW; dA: S*dt",
        "exp(-0.05)*max(A - 2, 0)",
        1,
        0.2464156905,
        1e-10,
        1e-5,
    ),
    Case(
        "the beta marginal of Wright and Fisher's three alleles",
        "x: 0.3, y: 0.3",
        "dx: (1 - 3.5*x)*dt + sqrt(x*y)*dW1 + sqrt(x*(1 - x - y))*dW2; "
        "dy: (1.5 - 3.5*y)*dt - sqrt(x*y)*dW1 + sqrt(y*(1 - x - y))*dW3",
        "P(x < 0.1)",
        inf,
        stats.beta(2, 5).cdf(0.1),
    ),
    Case(
        "the spread of two cointegrated prices, which tends to N(0, 10/3)",
        "x: 52, y: 50",
        "dx: -0.8*(x - y)*dt + 3*dW1; dy: 0.4*(x - y)*dt + dW1 + 2*dW2",
        "max(x - y - 1, 0)",
        inf,
        stats.norm(-1, sqrt(10 / 3)).expect(lb=0, epsabs=1e-13),
    ),
    Case(
        "a bond of Rouse's trimer, which tends to N(0, 1/2)",
        "a: 0, b: 1, c: 2",
        "da: (b - a)*dt + dW1; db: (a + c - 2*b)*dt + dW2; dc: (b - c)*dt + dW3",
        "median(abs(b - a))",
        inf,
        sqrt(1 / 2) * stats.norm.ppf(0.75),
    ),
    Case(
        "Carpenter's lake, by a separate Fokker-Planck solver",
        "x: 1.5",
        "dx: (0.5 - x + x^8/(1 + x^8))*dt + 0.08*x*dW",
        "x",
        1000,
        1.2962214903,
        1e-10,
    ),
    Case(
        "a chi-squared law, off centre",
        "x: 0.3, y: 0.4",
        "dx: dW1; dy: dW2",
        "P(x^2 + y^2 < 2)",
        1,
        stats.ncx2(2, 0.25).cdf(2),
    ),
    Case(
        "Gibbs's law for a steep exponential, which makes exp(25000 x) a gamma variable",
        "x: 0",
        "dx: (3 - exp(25000*x))/25000*dt + sqrt(2)/25000*dW",
        "x",
        inf,
        special.digamma(3) / 25000,
    ),
    Case(
        "Dufresne (1990): 2/(s² A) has a gamma law",
        "S: 1, A: 0",
        "dS: -0.5*S*dt + 0.8*S*dW; dA: S*dt",
        "P(A > 3)",
        inf,
        stats.gamma(1 + 1 / 0.64).cdf(2 / 0.64 / 3),
    ),
    Case(
        "Dufresne (1990), as a discounted debt",
        "X: 0, A: 5",
        "dX: 0.8*dW; dA: -exp(X - 0.82*t)*dt",
        "median(A)",
        inf,
        5 - 2 / 0.64 / stats.gamma(1 + 1 / 0.64).median(),
    ),
    Case(
        "Gibbs's law",
        "x: 1, v: 0",
        "dx: v*dt; dv: (x - x^3 - v/2)*dt + dW/2",
        "x^2",
        inf,
        under(lambda x: exp(2 * x * x - x**4), np.square, -5, 5),
        0,
        1e-4,
        options={"tolerance": 1e-4},
    ),
    Case(
        "finite differences, as x depends on nothing else",
        "x: 1, y: 1",
        "dx: (x - x^3)*dt + 0.2*dW1; dy: (x - y)*dt + 0.3*dW2",
        "y",
        1e6,
        0.19404,
        5e-6,
        1e-3,
        options={"tolerance": 1e-3},
    ),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.label}: {case.source}")
def test_known_values(case):
    system = model(case.initial, *case.equations.split("; "), more=case.more)
    result = sx.moments(system, case.label, at=[case.time], **case.options)
    (value,), (error,) = result[case.label], result.errors[case.label]
    assert result.caveats[case.label] == [None]
    assert abs(value - case.value) <= error + case.slack + 1e-12 * abs(case.value)
    assert error <= case.within * abs(case.value)


@pytest.mark.parametrize("seed", range(24))
def test_the_error_holds_at_a_kink_wherever_the_law_lies(seed):
    """A square-root process, shifted, scaled and perhaps reflected, against its exact law."""
    random = np.random.default_rng(seed)
    k, theta, feller, start, time, scale = (
        float(f"{10 ** random.uniform(low, high):.3g}")
        for low, high in ((-1, 1), (-2, 0), (-1, 1.3), (-2, 0), (-2, 1), (-6, 6))
    )
    sigma = float(f"{sqrt(2 * k * theta / feller):.3g}")
    law, unit = cir_law(k, theta, sigma, start, time), f"({scale * random.choice((-1, 1))})"
    x = f"(y/{unit} - 7)"
    system = model(
        f"y: {unit}*(7 + {start})", f"dy: {unit}*({k}*({theta} - {x})*dt + {sigma}*sqrt({x})*dW)"
    )
    level = float(f"{10 ** random.uniform(-8, -0.1):.3g}")
    strike = float(f"{law.isf(level):.4g}")
    label, expected = [
        (f"P({x} > {strike})", law.sf(strike)),
        (f"quantile({x}, 1 - {level})", law.isf(level)),
        (
            f"max({x} - {strike}, 0)",
            area(lambda v: law.sf(v) / level, strike, law.isf(level * 1e-18)) * level,
        ),
    ][seed % 3]
    result = sx.moments(system, label, at=time)
    assert abs(result[label] - expected) <= result.errors[label] + 1e-10 * expected
    assert result.errors[label] <= 1e-6 * expected and result.caveats[label] == [None]


def test_paths_that_explode_are_stopped_with_a_caveat_at_every_time():
    """1/y is a Brownian motion with drift -1, and y explodes when that reaches 0."""
    system = model("y: 1", "dy: (y^2 + y^3)*dt - y^2*dW")
    with pytest.warns(match="infinity"):
        result = sx.moments(system, "P(y < 2)", at=[1, inf])
    expected = stats.norm.sf(0.5) - exp(2) * stats.norm.sf(2.5)
    assert abs(result["P(y < 2)"][0] - expected) <= result.errors["P(y < 2)"][0] < 1e-6
    assert result["P(y < 2)"][1] == 0
    assert all("to infinity" in caveat for caveat in result.caveats["P(y < 2)"])


def test_a_drift_that_sweeps_paths_to_infinity_leaves_the_mesh_finite():
    """No path comes back from 20 to 0, so a barrier there changes nothing."""
    side, label = "((v^2 - 1)*dt + dW)", "P(v < 0)"
    stopped = sx.moments(model("v: -1", f"dv: if(v < 20, 1, 0)*{side}"), label, at=2)
    with pytest.warns(match="infinity"):
        free = sx.moments(model("v: -1", f"dv: {side}"), label, at=2)
    assert free[label] == pytest.approx(stopped[label], abs=1e-6)


def test_a_law_narrower_than_the_cells_gives_no_confident_probability():
    """1/x is linear, and to first order in the noise it is normal, with mean 11."""
    spread = 1e-3 * sqrt(area(lambda s: (1 + s) ** 2, 0, 10))
    label = f"P(x < {1 / (11 - 1.5 * spread):.9f})"
    with pytest.warns():
        result = sx.moments(model("x: 1", "dx: -x^2*dt + x*dW/1000"), label, at=10, tolerance=1e-3)
    miss = abs(result[label] - stats.norm.cdf(1.5))
    assert result.caveats[label][0] or miss < result.errors[label] + 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_simulated_error_holds_where_a_level_changes_few_paths(seed):
    """Ueda's oscillator. A separate simulation of 6 million paths in 600 steps gave 0.99966."""
    system = model("x: 1, v: 0", "dx: v*dt", "dv: (2*cos(t) - 0.2*v - x^3)*dt + 0.3*dW")
    result = sx.moments(system, "P(x > 1)", at=6, seed=seed, jobs=1)
    assert abs(result["P(x > 1)"] - 0.99966) < result.errors["P(x > 1)"] < 0.01
