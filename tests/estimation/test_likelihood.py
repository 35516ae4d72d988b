"""The log-likelihood at given values and its stated error, against exact laws.

A model is hidden from the formulas by a change of variable, whose Jacobian is added back.
"""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import stochexp_cli as sx
from tests.support.laws import cir_law, cir_path, linear_law, model

pytestmark = pytest.mark.filterwarnings("error")
BOTH = pytest.mark.parametrize("method", ["density", "exact"])


def check(system, data, exact, by, within=0.1, **options):
    result = sx.fit(system, data, **options)
    assert result.estimates == {} and by in result.render()
    assert abs(result.log_likelihood - exact) <= result.log_likelihood_error + 1e-9 < within


def ornstein_uhlenbeck(lengths, k=1.0):
    """With unit noise: the times, a path, and its log-likelihood."""
    decays, spreads = np.exp(-k * lengths), np.sqrt(-np.expm1(-2 * k * lengths) / (2 * k))
    noise, path = np.random.default_rng(0).normal(size=len(lengths)), [0.3]
    noise[len(noise) // 2] = 7
    for decay, move in zip(decays, spreads * noise, strict=True):
        path.append(path[-1] * decay + move)
    times = np.append(0, lengths.cumsum())
    return times, np.array(path), (stats.norm.logpdf(noise) - np.log(spreads)).sum()


STEPS = {
    "short": (np.full(300, 0.01), "expansion"),
    "long": (np.full(100, 2.0), "forward equation"),
    "uneven": (np.random.default_rng(1).lognormal(-1, 1.5, 100), "forward equation"),
}


@pytest.mark.parametrize("steps", STEPS)
def test_one_state_with_a_move_of_seven_deviations(steps):
    lengths, by = STEPS[steps]
    t, x, exact = ornstein_uhlenbeck(lengths)
    check(model("x: 0", "dx: -x*dt + dW"), {"t": t, "x": x}, exact, "normal law", 1e-6)
    hidden = model("y: 0", "dy: (y/2 - sqrt(1 + y^2)*asinh(y))*dt + sqrt(1 + y^2)*dW")
    check(hidden, {"t": t, "y": np.sinh(x)}, exact - np.log(np.cosh(x[1:])).sum(), by, 0.02)


def test_two_ends():
    t, x, exact = ornstein_uhlenbeck(np.full(60, 1.0))
    y = special.expit(x)
    logit = model("y: 1/2", "dy: y*(1 - y)*(1/2 - y - log(y) + log(1 - y))*dt + y*(1 - y)*dW")
    check(logit, {"t": t, "y": y}, exact - np.log(y * (1 - y))[1:].sum(), "forward equation")


def test_gompertz_is_linear_in_logarithms():
    t, x, exact = ornstein_uhlenbeck(np.full(30, 1.0))
    system = model("y: 1", "dy: y*(1/2 + log(3/y))*dt + y*dW")
    y = 3 * np.exp(x)
    check(system, {"t": t, "y": y}, exact - np.log(y[1:]).sum(), "logarithms", 1e-6)


@pytest.mark.parametrize("sigma", [0.01, 0.1, 0.5], ids=["narrow", "entrance", "reflecting"])
@pytest.mark.parametrize("step", [0.01, 3])
def test_the_square_root_process(sigma, step):
    y = cir_path((0.5, 0.06, sigma), step, 100, 0)
    exact = cir_law(0.5, 0.06, sigma, y[:-1], step).logpdf(y[1:]).sum()
    system = model("y: 1", f"dy: (0.06 - y)/2*dt + {sigma}*sqrt(y)*dW")
    check(system, {"y": y}, exact, "chi-squared", 1e-5, dt=step)
    check(system, {"y": y}, exact, "Method density", 0.02, dt=step, method="density")
    mirrored = model("y: 1", f"dy: (1.94 - y)/2*dt + {sigma}*sqrt(2 - y)*dW")
    if y.min() > 1e-6:
        check(mirrored, {"y": 2 - y}, exact, "chi-squared", 1e-5, dt=step)


@BOTH
def test_an_end_that_absorbs(method):
    """Feller's diffusion, which is a compound Poisson sum of exponentials."""
    y = np.array([1, 0.4, 0.01, 0.3, 1e-9, 0.2])
    counts = np.arange(1, 60)[:, None]
    densities = stats.poisson.pmf(counts, 2 * y[:-1]) * stats.gamma.pdf(y[1:], counts, scale=0.5)
    exact = np.log(densities.sum(axis=0)).sum()
    check(model("y: 1", "dy: sqrt(y)*dW"), {"y": y}, exact, method, 0.02, dt=1, method=method)


@BOTH
def test_a_drift_that_jumps(method):
    """Karatzas and Shreve (1991), section 6.5."""
    y, step = np.random.default_rng(2).laplace(0, 0.5, 60), 0.3

    def density(x, z):
        x, z = abs(x), z * np.sign(x)
        direct = stats.norm.pdf(x - z - step, 0, step**0.5) * np.exp(2 * min(z, 0))
        if z < 0:
            direct = np.exp(2 * x) * stats.norm.pdf(x - z + step, 0, step**0.5)
        return direct + np.exp(-2 * abs(z)) * stats.norm.sf(x + abs(z), step, step**0.5)

    assert integrate.quad(lambda z: density(0.4, z), -9, 9, points=[0])[0] == pytest.approx(1)
    exact = np.log(list(map(density, y[:-1], y[1:]))).sum()
    system = model("y: 1", "dy: -sign(y)*dt + dW")
    check(system, {"y": y}, exact, "forward equation", 0.02, dt=step, method=method)


@pytest.mark.parametrize(("step", "by"), [(0.02, "expansion"), (0.8, "bridges")])
def test_coefficients_that_hold_t(step, by):
    t, x, exact = ornstein_uhlenbeck(np.full(40, step))
    system = model("y: 0", "dy: (cos(t)/(2 + sin(t)) - 1)*y*dt + (2 + sin(t))*dW")
    scale = 2 + np.sin(t)
    check(system, {"t": t, "y": x * scale}, exact - np.log(scale[1:]).sum(), by, method="density")
    check(system, {"t": t, "y": x * scale}, exact - np.log(scale[1:]).sum(), "quadrature", 0.005)


@pytest.mark.parametrize(
    ("variance", "breaks"),
    [
        ("if(t < 1.6, 1, 9)", [1.6]),
        ("if(t > 2, 1, 9)", []),
        ("if(1.03 < t < 1.05, 100, 1)", [1.03, 1.05]),
        ("1 + 100*exp(-(60*(t - 1.3))^2)", [1.28, 1.3, 1.32]),
        ("1 + 8/(1 + exp(300*(1.6 - t)))", [1.55, 1.6, 1.65]),
        ("(t + 0.001)^(-0.7)", [0.01]),
    ],
)
@BOTH
def test_a_noise_that_changes_within_a_step(variance, breaks, method):
    y, functions = np.array([0, 1, -1.5, 0.5]), {"exp": np.exp, "where": np.where}
    formula = variance.replace("^", "**").replace("if", "where")
    function = eval(f"lambda t: {formula}", functions)
    spreads = [
        integrate.quad(function, t, t + 1, points=[b for b in breaks if t < b < t + 1] or None)[0]
        for t in range(3)
    ]
    exact = stats.norm.logpdf(np.diff(y), 0, np.sqrt(spreads)).sum()
    check(model("y: 0", f"dy: sqrt({variance})*dW"), {"y": y}, exact, "", dt=1, method=method)


@pytest.mark.parametrize(
    ("variance", "function", "rows"),
    [
        ("if(sin(t) > 0, 1, 9)", lambda t: np.where(np.sin(t) > 0, 1, 9), 60),
        ("if(cos(5*t) > 0.999, 100, 1)", lambda t: np.where(np.cos(5 * t) > 0.999, 100, 1), 20),
        ("0.1 + abs(sin(2*t))", lambda t: 0.1 + np.abs(np.sin(2 * t)), 20),
        ("1/(1.0001 + cos(t))", lambda t: 1 / (1.0001 + np.cos(t)), 40),
        ("exp(2*sin(16*pi*t))", lambda t: np.exp(2 * np.sin(16 * np.pi * t)), 3),
    ],
)
@BOTH
def test_a_noise_whose_changes_repeat(variance, function, rows, method):
    shares = (np.arange(100_000) + 0.5) / 100_000
    spreads = np.sqrt([function(t + shares).mean() for t in range(rows)])
    moves = 1.3 * spreads * np.random.default_rng(0).normal(size=rows)
    exact = stats.norm.logpdf(moves, 0, spreads).sum()
    data = {"y": np.append(0, moves.cumsum())}
    result = sx.fit(model("y: 0", f"dy: sqrt({variance})*dW"), data, dt=1, method=method)
    # The midpoint rule above is good to 0.003.
    assert abs(result.log_likelihood - exact) - 0.003 <= result.log_likelihood_error < 0.1


@BOTH
def test_standard_errors_where_a_parameter_moves_a_kink(method):
    """The mean move is an integral of the drift, so least squares gives the answer."""
    times, shares = np.arange(41) * 0.15, (np.arange(4000) + 0.5) / 4000

    def means(a, p):
        daylight = np.maximum(0, np.sin(2 * np.pi * (times[:-1, None] + 0.15 * shares - p)))
        return 0.15 * a * daylight.mean(axis=1)

    moves = means(8, 0.1) + 0.15**0.5 * np.random.default_rng(0).normal(size=40)

    def cost(point):
        return ((moves - means(*point)) ** 2).sum() / 0.3

    best = optimize.minimize(cost, [8, 0.1], method="Nelder-Mead", tol=1e-8).x
    shifts = np.diag([0.02, 0.001])
    hessian = [
        [sum(i * j * cost(best + i * u + j * v) for i in (1, -1) for j in (1, -1)) for v in shifts]
        for u in shifts
    ]
    errors = np.sqrt(np.diag(4 * shifts @ np.linalg.inv(hessian) @ shifts))
    system = model("y: 0", "dy: a*max(0, sin(2*pi*(t - p)))*dt + dW")
    data = {"t": times, "y": np.append(0, moves.cumsum())}
    result = sx.fit(system, data, method=method, start={"a": 8, "p": 0.1}, bound={"p": (0, 0.3)})
    assert np.abs([result["a"], result["p"]] - best) / errors == pytest.approx(0, abs=0.1)
    assert list(result.standard_errors.values()) == pytest.approx(errors, rel=0.03)


def test_kinks_that_repeat_in_the_state():
    """The integral of 1 + |sin y| is a Brownian motion."""
    y = np.linspace(-15, 45, 80) + np.random.default_rng(0).normal(0, 0.3, 80)
    x = y + 2 * (y // np.pi) + 1 - np.cos(y % np.pi)
    exact = (stats.norm.logpdf(np.diff(x)) + np.log1p(np.abs(np.sin(y[1:])))).sum()
    slope = "(1 + max(sin(y), -sin(y)))"
    system = model("y: 0", f"dy: -sign(sin(y))*cos(y)/(2*{slope}^3)*dt + dW/{slope}")
    check(system, {"y": y}, exact, "forward equation", 0.01, dt=1)


def plane(drift, noise, step, count):
    flow, covariance = linear_law(drift, noise, np.eye(2), step)
    law, path = stats.multivariate_normal(cov=covariance, seed=0), [np.zeros(2)]
    moves = law.rvs(count)
    for move in moves:
        path.append(flow @ path[-1] + move)
    return *np.transpose(path), law.logpdf(moves).sum()


@pytest.mark.parametrize(("step", "by"), [(0.01, "expansion"), (0.3, "bridges")])
def test_two_states(step, by):
    x, z, exact = plane([[-1, 1], [-1, -0.5]], 0.3 * np.eye(2), step, 30)
    # y = z + x^2/2, whose noise depends on x.
    drifts = "(y - x^2/2 - x)", "(-x - (y - x^2/2)/2 + x*(y - x^2/2 - x) + 0.045)"
    system = model(
        "x: 0, y: 0", f"dx: {drifts[0]}*dt + 0.3*dW1", f"dy: {drifts[1]}*dt + 0.3*(x*dW1 + dW2)"
    )
    check(system, {"x": x, "y": z + x**2 / 2}, exact, by, dt=step)


@pytest.mark.parametrize(("step", "by"), [(0.02, "as a normal one"), (0.8, "bridges")])
def test_noise_in_the_velocity_alone(step, by):
    x, v, exact = plane([[0, 1], [-2, -0.5]], [[0], [0.3]], step, 30)
    system = model("y: 0, v: 0", "dy: sqrt(1 + y^2)*v*dt", "dv: (-2*asinh(y) - v/2)*dt + 0.3*dW")
    check(system, {"y": np.sinh(x), "v": v}, exact - np.log(np.cosh(x[1:])).sum(), by, dt=step)


def test_correlated_geometric_motions_from_an_open_start():
    covariance = np.array([[0.04, 0.03], [0.03, 0.09]])
    moves = np.random.default_rng(3).multivariate_normal([0, 0], covariance, 50)
    prices = np.exp(np.vstack([[0, 0], moves.cumsum(axis=0)]))
    exact = stats.multivariate_normal(-np.diag(covariance) / 2, covariance).logpdf(moves).sum()
    system = model("", "dA: 0.2*A*dW1", "dB: 0.3*B*dW2", more="correlation: [[1, 0.5], [0.5, 1]]")
    data = {"A": prices[:, 0], "B": prices[:, 1]}
    check(system, data, exact - np.log(prices[1:]).sum(), "logarithms", 1e-6, dt=1)
