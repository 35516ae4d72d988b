"""The printed expansion, against exact densities and the forward equation."""

import ctypes
import subprocess

import numpy as np
import pytest
import sympy
from scipy import stats

import stochexp_cli as sx
from tests.support.commands import as_json, bundled, equation, ok, refused, settings, write
from tests.support.expressions import in_sympy
from tests.support.laws import cir_law, linear_law, model

t, x, y = sympy.symbols("t x y")


def cir(step, z):
    point = 1 + z
    return {y: point}, cir_law(0.8, 1.5, 0.7, 1, step).logpdf(point)


def lognormal(step, z):
    return {y: 1 + z}, stats.lognorm(0.6 * step**0.5, scale=np.exp(0.12 * step)).logpdf(1 + z)


def two_noises(step, z):
    """sinh of a Brownian motion, with its noise split in two."""
    return {y: z}, stats.norm(0, step**0.5).logpdf(np.arcsinh(z)) - np.log(1 + z * z) / 2


def timed(step, z):
    """From time 1: the variance is the integral of (1 + t)^2, times y^2."""
    variance = ((2 + step) ** 3 - 8) / 3
    centre = np.sin(1 + step) - np.sin(1) - variance / 2
    return {y: 1 + z}, stats.lognorm(variance**0.5, scale=np.exp(centre)).logpdf(1 + z)


def plane(step, z):
    """x and log y are linear."""
    mean, covariance = linear_law([[-1, 0.5], [1, 0]], [[1, 0], [0.5, 1]], [1, 0], step)
    normal = stats.multivariate_normal(mean, covariance)
    return {x: 1 - z, y: 1 + z}, normal.logpdf([1 - z, np.log(1 + z)]) - np.log(1 + z)


CASES = {
    cir: ("y: 1", "dy: 0.8*(1.5 - y)*dt + 0.7*sqrt(y)*dW"),
    lognormal: ("y: 1", "dy: 0.3*y*dt + 0.6*y*dW"),
    two_noises: ("y: 0", "dy: y/2*dt + dW1 + y*dW2"),
    timed: ("y: 1", "dy: cos(t)*y*dt + (1 + t)*y*dW"),
    plane: ("x: 1, y: 1", "dx: (log(y)/2 - x)*dt + dW1", "dy: y*(x + 5/8)*dt + y*dW1/2 + y*dW2"),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("exact", CASES, ids=lambda case: case.__name__)
def test_the_error_has_the_stated_order(exact, order):
    formula = sx.density(model(*CASES[exact]), order=order, start_time=1).log_density

    def error(step):
        points = (exact(step, z * step**0.5) for z in (-1.3, 0.4, 1.7))
        return max(abs(float(formula.subs({t: step, **at})) - value) for at, value in points)

    long, short = error(2e-3), error(5e-4)
    assert long < 0.1**order
    assert short < max(1e-11, 1.3 * long / 4 ** (order + 0.5))


@pytest.mark.parametrize(
    ("noise", "is_lamperti"),
    [
        ("y^g", True),
        ("1 + y", True),
        ("exp(-y)", True),
        ("sqrt(y*(1 - y))", True),
        ("2 + sin(y)", False),
    ],
)
def test_the_forward_equation_holds_through_the_order(noise, is_lamperti):
    result = sx.density(model("y: 1/2", f"dy: -y^3*dt + ({noise})*dW"), order=2)
    assert result.lamperti == is_lamperti
    value = {sympy.Symbol("g"): sympy.Rational(4, 3)}
    log_p, a = result.log_density.xreplace(value), sympy.sympify(noise).subs(value) ** 2
    slope = log_p.diff(y)
    flux = -(y**3) - (a.diff(y) + a * slope) / 2
    residual = log_p.diff(t) + flux.diff(y) + flux * slope
    small = sympy.Float("1e-4", 50)
    # Terms of weight 5 are missing, and they enter two weights lower.
    assert abs(residual.xreplace({t: small**2, y: small + sympy.S.Half})) < 1e3 * small**3


def test_every_format():
    job = ("density", bundled("cir"), "--order", 3, *settings(theta=1.5, y0=1))
    expected = pytest.approx(cir_law(0.8, 1.5, 0.7, 1, 0.01).logpdf(1.05), abs=1e-7)
    printed = as_json(*job)
    assert (printed["kind"], printed["order"]) == ("density", 3)
    point = {"k": 0.8, "sigma": 0.7, "y": 1.05, "t": 0.01}
    assert float(in_sympy(printed["log_density"]).subs(point)) == expected
    assert float(in_sympy(as_json(*job, "--set=t=0.01")["log_density"]).subs(point)) == expected
    module = {}
    exec(ok(*job, "--format=python", "--digits=12"), module)
    assert module["density"](**point)["log_density"] == expected
    source = write(ok(*job, "--format=c"), "density.c")
    subprocess.run(
        ["cc", "-Wall", "-Werror", "-shared", "-fPIC", source, "-o", "d.so", "-lm"], check=True
    )
    out = ctypes.c_double()
    ctypes.CDLL("./d.so").density(*map(ctypes.c_double, point.values()), ctypes.byref(out))
    assert out.value == expected
    rows = [row.split(",") for row in ok(*job, "--format=csv").splitlines()[1:]]
    assert float(sum(in_sympy(a) * in_sympy(b) for a, b in rows).subs(point)) == expected
    assert "Log[" in ok(*job, "--format=mathematica") and "\\log p &" in ok(*job, "--format=latex")
    assert "u = 2*sqrt(y)/sigma - 2/sigma" in ok(*job)


def test_refusals():
    assert "no noise of its own" in refused("density", bundled("pendulum"), "--order", 1)
    assert "initial value" in refused("density", equation("sqrt(y)*dW", 0, "ito"), "--order", 1)
    assert "t is the step" in refused("density", bundled("cir"), "--order=1", "--start-time=t")
