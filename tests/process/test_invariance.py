"""One process, written in other ways, gives the same answers and the same warnings.

The rewriting is done in sympy. The state x is written as y = shift + scale*x, and the time as
speed*t.
"""

import re
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st

import stochexp_cli as sx
from tests.support.equations import model

R = sympy.Rational


@dataclass(frozen=True)
class Rewriting:
    shift: R = sympy.S.Zero
    scale: R = sympy.S.One
    # A square, so that its root is rational.
    speed: R = sympy.S.One
    calculus: str = "ito"
    is_reversed: bool = False


AS_TYPED = Rewriting()
rewritings = st.builds(
    Rewriting,
    shift=st.integers(-3000, 3000).map(lambda n: R(n, 100)),
    scale=st.tuples(st.sampled_from((1, -1, 3, -7)), st.integers(-2, 2)).map(
        lambda pair: pair[0] * R(10) ** pair[1]
    ),
    speed=st.sampled_from((R(1, 100), R(1, 4), R(1), R(9), R(400))),
    calculus=st.sampled_from(("ito", "stratonovich")),
    is_reversed=st.booleans(),
)
EVERY_WAY = Rewriting(R(2), R(-30), R(1, 4), "stratonovich", True)


@dataclass(frozen=True)
class Case:
    """Itô equations with independent drivers, by state: (start, drift, a field for each driver)."""

    name: str
    equations: dict

    def __hash__(self):
        return hash(self.name)

    def __repr__(self):
        return self.name

    def in_y(self, expr, way):
        """Each state is put in as text, so that sympy cannot rearrange it."""
        text = str(expr).replace("**", "^")
        for name in self.equations:
            text = re.sub(rf"\b{name}\b", f"(({name} - ({way.shift}))/({way.scale}))", text)
        return re.sub(r"\bt\b", f"(t/({way.speed}))", text)

    def written(self, way):
        rows = {n: list(map(sympy.sympify, row)) for n, row in self.equations.items()}
        sides = []
        for name, (_, drift, *noises) in rows.items():
            if way.calculus == "stratonovich":
                drift -= sum(
                    other[2 + k] * noise.diff(sympy.Symbol(variable)) / 2
                    for k, noise in enumerate(noises)
                    for variable, other in rows.items()
                )
            terms = [f"({way.scale / way.speed})*({self.in_y(drift, way)})*dt"] + [
                f"({way.scale / sympy.sqrt(way.speed)})*({self.in_y(noise, way)})*dW{k}"
                for k, noise in enumerate(noises, start=1)
                if noise
            ]
            sides.append(f"d{name}: {' + '.join(terms)}")
        initial = ", ".join(f"{n}: {way.shift + way.scale * row[0]}" for n, row in rows.items())
        return model("; ".join(sides[:: -1 if way.is_reversed else 1]), initial, way.calculus)


def case(name, **equations):
    return Case(name, equations)


CIR = case("CIR past Feller's condition", x=("1/5", "1/5 - x", "sqrt(x)"))
LEAVING = case("a drift that leaves the domain", x=("1", "-1", "sqrt(x)"))
JACOBI = case("Jacobi", x=("1/3", "2/5 - x", "sqrt(x*(1 - x))"))
SEMICIRCLE = case("irrational ends", x=("0", "-x", "sqrt(2 - x**2)"))
BESSEL = case("Bessel of dimension 1.5", x=("1", "1/(4*x)", "1"))
LOGISTIC = case("logistic", x=("1/2", "x*(1 - x)", "x/2"))
GEOMETRIC = case("geometric", x=("1", "x/10", "x/3"))
WELL = case("double well", x=("1/2", "x - x**3", "1"))
STUDENT = case("Student", x=("1", "-2*x", "sqrt(1 + x**2)"))
FORCED = case("forced", x=("1", "sin(2*t) - x", "1/2"))
FELLER = case("Feller's branching", x=("1/2", "-x/4", "sqrt(x)"))
LOCAL_MARTINGALE = case("a strict local martingale", x=("1", "0", "x**2"))
HESTON = case("Heston", x=("1", "0", "sqrt(v)*x", "0"), v=("1/10", "1/10 - v", "0", "sqrt(v)/2"))
BOND = case("a short rate", x=("0", "v", "0"), v=("1/10", "1/10 - v", "sqrt(v)/2"))
PENDULUM = case("pendulum", x=("1", "v", "0"), v=("0", "-sin(x) - v", "1/2"))


def with_warnings(call):
    """Its result, and its warnings without the quantity, the times and the numbers in them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    causes = (re.sub(r"^.* at t = [^:]*: ", "", str(warning.message)) for warning in caught)
    return result, sorted(re.sub(r"-?\d[\d,./e+-]*", "#", cause) for cause in causes)


@cache
def value(case, label, time, way):
    label = case.in_y(label, way)
    at = "inf" if time == "inf" else way.speed * R(time)
    result, said = with_warnings(lambda: sx.moments(case.written(way), label, at=[at]))
    return result[label][0], result.errors[label][0], said


@pytest.mark.parametrize(
    ("case", "label", "time"),
    [
        (CIR, "var(x)", "2"),
        (CIR, "sqrt(x)", "inf"),
        (CIR, "log(1 + x)", "1"),
        (CIR, "exp(-x)", "1"),
        (LEAVING, "x", "5"),
        (LEAVING, "exp(-x)", "3"),
        (JACOBI, "log(1 - x)", "inf"),
        (JACOBI, "cos(3*x)", "1"),
        (SEMICIRCLE, "cos(x)", "inf"),
        (BESSEL, "x", "2"),
        (LOGISTIC, "var(x)", "2"),
        (LOGISTIC, "log(x)", "inf"),
        (GEOMETRIC, "log(x)", "2"),
        (GEOMETRIC, "1/x", "2"),
        (GEOMETRIC, "exp(x)", "1"),
        (WELL, "var(x)", "1"),
        (WELL, "kurt(x)", "inf"),
        (STUDENT, "x^2", "1"),
        (STUDENT, "x^6", "inf"),
        (FORCED, "x^2", "2"),
        (FELLER, "sqrt(x)", "inf"),
        (LOCAL_MARTINGALE, "x", "1"),
        (HESTON, "x^2", "1"),
        (HESTON, "var(log(x))", "1"),
        (BOND, "exp(-x)", "3"),
    ],
    ids=str,
)
@settings(max_examples=4)
@given(rewritings)
@example(EVERY_WAY)
def test_moments(case, label, time, way):
    expected, error, said = value(case, label, time, AS_TYPED)
    found, own_error, own_said = value(case, label, time, way)
    assert own_said == said
    assert np.isnan([found, own_error]).tolist() == np.isnan([expected, error]).tolist()
    assert found == pytest.approx(
        expected, abs=np.nan_to_num(error + own_error) + 1e-12, nan_ok=True
    )


@cache
def paths(case, way, order):
    """In the units of x."""
    run, said = with_warnings(
        lambda: sx.simulate(
            case.written(way), until=2 * way.speed, steps=40, paths=300, strong=order
        )
    )
    return {name: (run[name] - float(way.shift)) / float(way.scale) for name in run.states}, said


@pytest.mark.parametrize(
    "case",
    [CIR, LEAVING, JACOBI, SEMICIRCLE, BESSEL, LOGISTIC, FELLER, FORCED, HESTON, PENDULUM],
    ids=str,
)
@settings(max_examples=5)
@given(rewritings, st.sampled_from((0.5, 1, 1.5)))
@example(EVERY_WAY, 1)
def test_simulate(case, way, order):
    """The same seed gives the same paths, but for the few on which rounding tips a choice."""
    expected, said = paths(case, AS_TYPED, order)
    found, own_said = paths(case, way, order)
    assert own_said == said
    for name, values in expected.items():
        is_alike = np.isclose(found[name], values, rtol=1e-4, atol=1e-4).all(axis=1)
        assert is_alike.mean() > 0.97


TRUTH = {"k": 1, "m": 0.5, "s": 0.3}
FITTED = [
    case("CIR", x=("1/2", "k*(m - x)", "s*sqrt(x)")),
    case("Jacobi with parameters", x=("1/2", "k*(m - x)", "s*sqrt(x*(1 - x))")),
    case("logistic with parameters", x=("1/2", "k*x*(1 - x/m)", "s*x")),
    case("oscillator", x=("1/2", "v", "0"), v=("0", "k*(m - x) - v", "s")),
]


@cache
def fitted(case, way):
    truth = case.written(AS_TYPED).set(TRUTH)
    run = sx.simulate(truth, until=60, steps=1200, every=4, seed=1)
    data = {name: float(way.shift) + float(way.scale) * run[name][0] for name in run.states}
    data["t"] = float(way.speed) * run.t
    result, said = with_warnings(lambda: sx.fit(case.written(way), data))
    # A density is per unit of each state.
    jacobian = (len(run.t) - 1) * len(run.states) * np.log(abs(float(way.scale)))
    return result, result.log_likelihood + jacobian, said


@pytest.mark.parametrize("case", FITTED, ids=str)
@settings(max_examples=3)
@given(rewritings)
@example(EVERY_WAY)
@example(Rewriting(shift=R(-30), scale=R(3, 100)))
def test_fit(case, way):
    expected, likelihood, said = fitted(case, AS_TYPED)
    found, own_likelihood, own_said = fitted(case, way)
    assert (own_said, found.method, found.converged) == (said, expected.method, True)
    assert own_likelihood == pytest.approx(likelihood, abs=1e-3)
    for name, error in expected.standard_errors.items():
        assert found[name] == pytest.approx(expected[name], abs=error / 100)
        assert found.standard_errors[name] == pytest.approx(error, rel=0.01)
