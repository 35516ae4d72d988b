"""Which means are shown to be finite, and which to be infinite, against known theorems."""

import pytest

import stochexp_cli as sx
from stochexp_cli.process.existence import Finding, existence
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantity_parser import parse_quantity
from stochexp_cli.process.region import doubts_about_the_domain
from tests.support.laws import model

FINITE, UNKNOWN, INFINITE = Finding


def finding(system, text):
    (expr,) = parse_quantity(text, system._system).observed
    return existence(Process.of(system._system), 1).of(expr).finding


@pytest.mark.parametrize(
    ("side", "text", "expected"),
    [
        # The density of a square-root process is y^(2 k theta/sigma^2 - 1) near 0.
        ("(0.5 - y)*dt + sqrt(y)*dW", "1/y", INFINITE),
        ("(0.5001 - y)*dt + sqrt(y)*dW", "1/y", FINITE),
        ("(0.01 - y)*dt + sqrt(y)*dW", "log(y)", FINITE),
        ("sqrt(y)*dW", "log(y)", INFINITE),
        ("sqrt(y)*dW", "y*log(y)", FINITE),
        # Its tail is exponential, with a rate that depends on t.
        ("(1 - y)*dt + sqrt(y)*dW", "exp(y)", FINITE),
        ("(1 - y)*dt + sqrt(y)*dW", "exp(9*y)", UNKNOWN),
        ("(1 - y)*dt + sqrt(y)*dW", "exp(y^1.1)", INFINITE),
        # Under dS = S^p dW with p > 1, the tail is S^(-2 p) (Andersen and Piterbarg, 2007).
        ("0.3*y^1.5*dW", "y^2", INFINITE),
        ("0.3*y^1.5*dW", "y^1.99", FINITE),
        ("0.3*y^1.5*dW", "y^-9", FINITE),
        # A lognormal law has every power, and no exponential.
        ("y*dW/5", "y^40 + y^-40", FINITE),
        ("y*dW/5", "cosh(y)", INFINITE),
        ("y*dW/5", "exp(y^0.01)", INFINITE),
        ("-y*log(y)*dt + y*dW", "y^9", FINITE),
        # A normal density is positive everywhere.
        ("(1 - y)*dt + 0.3*dW", "1/y^2", INFINITE),
        ("(1 - y)*dt + 0.3*dW", "1/abs(y)^0.9", FINITE),
        ("(1 - y)*dt + 0.3*dW", "sin(y)/y", FINITE),
        ("(1 - y)*dt + 0.3*dW", "if(y > 1, 1/y, 0)", FINITE),
        ("-sin(y)*dt + dW", "exp(y)*cos(y)", FINITE),
        ("dW", "exp(y^3)", INFINITE),
        # Feller's test for explosions.
        ("y^1.3*dt + 0.5*y*dW", "y", INFINITE),
        ("y^1.05*dt + dW*y", "y", INFINITE),
        ("y^1.3*dt + 0.5*y*dW", "atan(y)", UNKNOWN),
        ("y^3*dt + 2*y^2*dW", "atan(y)", FINITE),
    ],
)
def test_one_state(side, text, expected):
    assert finding(model("y: 1", f"dy: {side}"), text) == expected


VOLATILITY = "dv: (1 - v)*dt + sqrt(v)*dW2"


@pytest.mark.parametrize(
    ("equations", "text", "is_finite"),
    [
        ("dx: v*dt; dv: (x - x^3 - v/2)*dt + dW", "x^8*v^2", True),
        ("dx: v*dt; dv: (x^3 - v/2)*dt + dW", "x", False),
        # Toda's spring, driven. A driving force that grows with the state is no longer bounded.
        ("dx: v*dt; dv: (1 - exp(x) - v/2 + 2*cos(t))*dt + dW", "x^2*v^2", True),
        ("dx: v*dt; dv: (1 - exp(x) - v/2 + exp(2*x)*cos(t))*dt + dW", "x^2", False),
        ("dx: (x - x^3 - v)*dt + dW; dv: (x - v)*dt", "x^6", True),
        ("dx: x*(1 - v)*dt + x*dW1; dv: v*(x - 1)*dt + v*dW2", "x*v", True),
        ("dx: x*(1 + v)*dt + x*dW1; dv: v*(x - 1)*dt + v*dW2", "x", False),
        ("dx: exp(v/2)*dW1; dv: -v*dt + dW2", "x^4", True),
        ("dx: -v/2*dt + sqrt(v)*dW1; dv: v*(1 - v)*dt + v^1.5*dW2/2", "x", True),
        (f"dx: sqrt(v)*x*dW1; {VOLATILITY}", "max(x - 1, 0)", True),
        (f"dx: sqrt(v)*x*dW1; {VOLATILITY}", "log(x)^2", True),
        (f"dx: dt/v; {VOLATILITY}", "x^3", False),
        # Hogan and Weintraub (1993); Jourdain (2004).
        ("dx: v*dt; dv: 0.4*v*dW", "exp(x)", False),
        ("dx: v*dt; dv: 0.4*v*dW", "exp(-x)", True),
        ("dx: v*x*dW1; dv: 0.6*v*dW2", "x^2", False),
        ("dx: v*x*dW1; dv: 0.6*v*dW2", "max(1 - x, 0)^2", True),
        # A normal rate has every exponential moment, and its square has not (Cameron and Martin).
        ("dx: -v*x*dt + dW1; dv: (1 - v)*dt + dW2", "x^4", True),
        ("dx: v^2*x*dt + dW1; dv: (1 - v)*dt + dW2", "x^4", False),
        ("dx: dt + v*x*dW1; dv: (1 - v)*dt + dW2", "x^4", False),
    ],
)
def test_more_states(equations, text, is_finite):
    assert (finding(model("x: 1, v: 1", *equations.split("; ")), text) == FINITE) == is_finite


VALUES = {"rho": -0.5, "beta": 0.5, "N": 3, "theta": 0.3}


@pytest.mark.parametrize(
    "name",
    [
        "cir",
        "double_well",
        "gbm",
        "heston",
        "logistic",
        "lorenz",
        "pendulum",
        "sabr",
        "sir",
        "van_der_pol",
    ],
)
def test_the_shipped_models_need_no_caveat(name):
    system = sx.example_model(name)
    system = system.set({str(p): VALUES.get(str(p), 1) for p in system.parameters})
    assert not doubts_about_the_domain(Process.of(system._system), 1)
    assert {finding(system, f"{state}^4") for state in system.states} == {FINITE}


def test_gates_stay_between_0_and_1_past_a_removable_pole():
    neuron = model(
        "V: -65, m: 0.05",
        "dV: (10 - 120*m^3*(V - 50) - 0.3*(V + 54.4))*dt + 2*dW",
        "dm: (0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m)*dt",
    )
    assert not doubts_about_the_domain(Process.of(neuron._system), 1)
    assert finding(neuron, "V^2") == FINITE
