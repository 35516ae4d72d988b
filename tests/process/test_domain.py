"""Each state's interval, against the classes in Karlin and Taylor (1981, section 15.6)."""

from math import isnan, log, pi, sqrt

import pytest
from scipy import special, stats

import stochexp_cli as sx
from stochexp_cli.process.domain import Domain
from stochexp_cli.process.process import Process
from tests.support.equations import model

NEVER, REFLECTS, ABSORBS, LEAVES = "INACCESSIBLE", "REFLECTING", "ABSORBING", "UNDEFINED"


def ends(equations, initial):
    interval = Domain(Process.of(model(equations, initial)._system)).interval("y")
    return [
        None if end is None else (pytest.approx(end.value, abs=1e-14), end.behaviour.name)
        for end in (interval.lower, interval.upper)
    ]


@pytest.mark.parametrize(
    ("side", "start", "lower", "upper"),
    [
        ("-y*dt + dW", 1, None, None),
        ("y*dt + y*dW", 1, (0, NEVER), None),
        ("y*dt + y*dW", -1, None, (0, NEVER)),
        ("y*dt + y*dW", 0, (0, ABSORBS), None),
        # Feller's condition, at and on each side of equality.
        ("(0.5 - y)*dt + sqrt(y)*dW", 1, (0, NEVER), None),
        ("(0.49 - y)*dt + sqrt(y)*dW", 1, (0, REFLECTS), None),
        ("(0.49 - y)*dt + sqrt(y)*dW", 0, (0, REFLECTS), None),
        ("-y*dt + sqrt(y)*dW", 1, (0, ABSORBS), None),
        ("-dt + sqrt(y)*dW", 1, (0, LEAVES), None),
        ("-dt + sqrt(y)*dW", "y0", (0, LEAVES), None),
        ("(a - y)*dt + s*sqrt(y)*dW", "y0", (0, "UNDETERMINED"), None),
        # Constant elasticity of variance.
        ("y^0.99*dW", 1, (0, ABSORBS), None),
        ("y^1.5*dW", 1, (0, NEVER), None),
        ("abs(y)^(1/4)*dW", -1, None, (0, ABSORBS)),
        # Bessel processes of dimension 3, 2, 1.5 and -1.
        ("dt/y + dW", 0, (0, NEVER), None),
        ("dt/(2*y) + dW", 1, (0, NEVER), None),
        ("dt/(4*y) + dW", -1, None, (0, REFLECTS)),
        ("-dt/y + dW", 1, (0, LEAVES), None),
        # Wright and Fisher's, with and without mutation.
        ("sqrt(y*(1 - y))*dW", 0.3, (0, ABSORBS), (1, ABSORBS)),
        ("(1 - y - y/4)*dt + sqrt(y*(1 - y))*dW", 0.3, (0, NEVER), (1, REFLECTS)),
        # A zero of the noise that the drift carries paths over, and a jump of the drift.
        ("dt + y*dW", -1, None, None),
        ("dt + y*dW", 1, (0, NEVER), None),
        ("(1 - t)*dt + y*dW", 1, None, None),
        ("-y/abs(y)*dt + dW", 1, None, None),
        ("y/(1 - exp(-y))*dt + dW", 1, None, None),
        # A logarithm is no power.
        ("y*log(y)*dt + y*dW", 1, (0, NEVER), None),
        ("log(y)*dt + dW", 1, (0, LEAVES), None),
        # Ends that are not rational.
        ("-y*dt + sqrt(2 - y^2)*dW", 0, (-sqrt(2), NEVER), (sqrt(2), NEVER)),
        ("sqrt(2 - y^3)*dW", 0, None, (2 ** (1 / 3), ABSORBS)),
        ("dt + sqrt(exp(y) - 3)*dW", 2, (log(3), REFLECTS), None),
        ("-tan(y)*dt + dW", 7, (1.5 * pi, NEVER), (2.5 * pi, NEVER)),
        ("(1 - cos(y))*dW", 1, (0, NEVER), (2 * pi, NEVER)),
    ],
)
def test_one_state(side, start, lower, upper):
    assert ends(f"dy: {side}", f"y: {start}") == [lower, upper]


@pytest.mark.parametrize(
    ("equations", "lower"),
    [
        ("dy: sqrt(x)*y*dW1; dx: (1 - x)*dt + sqrt(x)*dW2", (0, NEVER)),
        ("dy: (x - 1)*y*dt + sqrt(x*y)*dW1; dx: -x*y*dt", (0, ABSORBS)),
        ("dy: (x - y)*dt + sqrt(y)*dW1; dx: dW2", (0, "UNDETERMINED")),
        ("dy: (1 - y)*dt + dW1; dx: sqrt(y)*dW2", (0, LEAVES)),
        ("dy: x*dt + y*dW1; dx: dW2", None),
        ("dy: sqrt(x + y)*dW1; dx: dW2", None),
    ],
)
def test_beside_another_state(equations, lower):
    assert ends(equations, "y: 1, x: 1") == [lower, None]


@pytest.mark.parametrize(
    ("side", "start", "label", "place"),
    [
        ("-dt + sqrt(y - 2)*dW", 3, "y", "2"),
        ("400*dt + sqrt(y*(1000 - y))*dW", 500, "y", "1000"),
        ("-dt + sqrt(y)*dW", 1, "exp(-y)", "0"),
        ("-dt + sqrt(y)*dW", 1, "1/(1 + y)", "0"),
    ],
)
def test_every_method_says_that_the_drift_leaves_the_domain(side, start, label, place):
    with pytest.warns(sx.StochexpWarning, match=f"The drift carries y past {place}, where its"):
        result = sx.moments(model(f"dy: {side}", f"y: {start}"), label, at=[0, 3])
    assert result.warnings[label][0] is None
    assert isnan(result.errors[label][1])


def test_a_formula_says_so_too():
    with pytest.warns(sx.StochexpWarning, match="The drift carries y past 2, where its"):
        sx.moments(model("dy: -dt + s*sqrt(y - 2)*dW", "y: y0"), "y", closed_form=True)


# At t = 2, the square of a Bessel process from 1 is twice a noncentral chi-square with 1.5 degrees
# of freedom.
BESSEL = stats.ncx2(1.5, 1 / 2, scale=2).expect(sqrt)


@pytest.mark.parametrize(
    ("side", "start", "label", "time", "expected"),
    [
        # The stationary law is uniform.
        ("-y*dt + sqrt(2 - y^2)*dW", 0, "cos(y/sqrt(2))", "inf", special.sinc(1 / pi)),
        # The density is (1 - y^2/10)^5, so y^2/10 has the law Beta(1/2, 6).
        ("-y/(1 - y^2/10)*dt + sqrt(2)*dW", 0, "y^2", "inf", 10 / 13),
        # The density is cos(y)^2.
        ("-tan(y)*dt + dW", 0, "y^2", "inf", pi**2 / 12 - 1 / 2),
        ("dt/(4*(y - 2)) + dW", 3, "y - 2", 2, BESSEL),
        ("dt/(4*y) + dW", -1, "y", 2, -BESSEL),
    ],
)
def test_values_with_an_end_anywhere(side, start, label, time, expected):
    result = sx.moments(model(f"dy: {side}", f"y: {start}"), label, at=[time])
    assert abs(result[label][0] - expected) <= result.errors[label][0] < 0.011 * abs(expected)


def test_zeros_are_found_in_any_unit():
    for unit in (1e-13, 1e15):
        equations = model(f"dy: -{unit}*tan(y/{unit})*dt + {unit}*dW", f"y: {unit}/2")
        found = Domain(Process.of(equations._system)).interval("y")
        assert [end.value / unit for end in found] == pytest.approx([-pi / 2, pi / 2])


def test_a_small_zero_is_not_taken_for_the_one_at_the_origin():
    equations = model("dy: 1e-9*cot(1e9*y)*dt + 1e-9*dW", "y: 1e-9")
    found = Domain(Process.of(equations._system)).interval("y")
    assert [end.value * 1e9 for end in found] == pytest.approx([0, pi])
