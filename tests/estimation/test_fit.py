"""`fit`, against exact likelihoods on data drawn from the exact laws."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import stochexp_cli as sx
from tests.support import laws
from tests.support.commands import as_json, bundled, equation, invoke, ok, refused, write
from tests.support.laws import cir_law, linear_law, model

pytestmark = pytest.mark.filterwarnings("error")
CIR = sx.example_model("cir")
MONTH = 1 / 12
NAMES = ("k", "theta", "sigma")


@cache
def cir_path(steps=600, step=MONTH):
    return laws.cir_path((0.5, 0.06, 0.1), step, steps, 0)


def cir_likelihood(y, step):
    return lambda *values: cir_law(*values, y[:-1], step).logpdf(y[1:]).sum()


def linear_path(drift, noise, steps, seed=0):
    random, path = np.random.default_rng(seed), [np.zeros(len(drift))]
    for step in steps:
        path.append(random.multivariate_normal(*linear_law(drift, noise, path[-1], step)))
    return np.array(path)


def linear_likelihood(drift, noise, path, step):
    flow, covariance = linear_law(drift, noise, np.eye(len(drift)), step)
    return stats.multivariate_normal(cov=covariance).logpdf(path[1:] - path[:-1] @ flow.T).sum()


def check_against(result, likelihood, names, errors_within=0.01):
    """The exact likelihood's maximum and curvature, found by scipy from our estimate."""
    ours, errors = (
        np.array([d[n] for n in names]) for d in (result.estimates, result.standard_errors)
    )

    def loss(z):
        return -likelihood(*(ours + z * errors))

    best = optimize.minimize(loss, 0 * ours, method="BFGS", jac="3-point", options={"gtol": 1e-4})
    assert result.converged and np.abs(best.x).max() < 0.03
    assert abs(result.log_likelihood + loss(0 * ours)) < result.log_likelihood_error + 1e-8 < 0.1
    shifts = 0.01 * np.eye(len(names))
    hessian = [
        [loss(a + b) - loss(a - b) - loss(b - a) + loss(-a - b) for a in shifts] for b in shifts
    ]
    ratios = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-4)))
    assert ratios == pytest.approx(1, abs=errors_within)


def test_cir():
    y = cir_path()
    result = sx.fit(CIR, {"y": y}, dt="1/12")
    check_against(result, cir_likelihood(y, MONTH), NAMES)
    assert (result.method, result.order, result.observations) == ("exact", None, 601)
    assert result.aic == pytest.approx(6 - 2 * result.log_likelihood)
    assert result.bic == pytest.approx(3 * np.log(600) - 2 * result.log_likelihood)


def test_units_do_not_matter_with_a_free_exponent():
    ckls = model("y: y0", "dy: k*(theta - y)*dt + sigma*y^g*dW")
    plain, scaled = (sx.fit(ckls, {"y": cir_path() * unit}, dt=MONTH) for unit in (1, 1e4))
    assert abs(plain["g"] - 0.5) < 2.5 * plain.standard_errors["g"]
    expected = {
        **plain.estimates,
        "theta": 1e4 * plain["theta"],
        "sigma": plain["sigma"] * 1e4 ** (1 - plain["g"]),
    }
    assert scaled.estimates == pytest.approx(expected, rel=1e-3)
    assert scaled.log_likelihood == pytest.approx(plain.log_likelihood - 600 * np.log(1e4))


def test_geometric_brownian_motion_on_uneven_steps_of_several_paths():
    random = np.random.default_rng(1)
    steps = random.exponential(0.05, (4, 150))
    moves = -0.1 * steps + 0.4 * np.sqrt(steps) * random.standard_normal(steps.shape)
    y = 50 * np.exp(moves.cumsum(axis=1))
    data = {"path": np.repeat(range(4), 150), "t": steps.cumsum(axis=1).ravel(), "y": y.ravel()}

    def likelihood(mu, sigma):
        law = stats.norm((mu - sigma**2 / 2) * steps, sigma * np.sqrt(steps))
        return (law.logpdf(moves) - np.log(y))[:, 1:].sum()

    result = sx.fit(sx.example_model("gbm"), data, start={"sigma": -1})
    check_against(result, likelihood, ("mu", "sigma"))
    assert result["sigma"] > 0 and result.paths == 4


@pytest.mark.parametrize("method", ["density", "gaussian"])
def test_ornstein_uhlenbeck_in_the_plane(method):
    def system(a, b, s, rho):
        return [[-a, b], [0, -1]], [[s, 0], [rho, np.sqrt(1 - rho**2)]]

    path = linear_path(*system(2, 1, 0.5, -0.6), [0.04] * 1500)
    equations = ("dx: (b*y - a*x)*dt + s*dW1", "dy: -y*dt + dW2")
    plane = model("x: 0, y: 0", *equations, more="correlation: [[1, rho], [rho, 1]]")
    result = sx.fit(plane, {"x": path[:, 0], "y": path[:, 1]}, dt=0.04, method=method)
    within = 0.01 if method == "density" else 0.15
    check_against(
        result,
        lambda *p: linear_likelihood(*system(*p), path, 0.04),
        ("a", "b", "s", "rho"),
        within,
    )


def test_an_oscillator_driven_in_its_velocity_alone():
    def system(g, w, s):
        return [[0, 1], [-(w**2), -g]], [[0], [s]]

    path = linear_path(*system(0.5, 3, 0.2), [0.4] * 500)
    data = {"x": path[:, 0], "v": path[:, 1]}
    result = sx.fit(model("x: 0, v: 0", "dx: v*dt", "dv: (-g*v - w^2*x)*dt + s*dW"), data, dt=0.4)
    assert result.method == "exact" and result["w"] > 0
    check_against(result, lambda *p: linear_likelihood(*system(*p), path, 0.4), ("g", "w", "s"))


@pytest.mark.parametrize("method", ["density", "gaussian"])
def test_coefficients_that_hold_t(method):
    times = 3 + np.random.default_rng(2).uniform(0.02, 0.1, 400).cumsum()
    steps = np.diff(times)

    def forced(k, a, s):
        return a * (k * np.cos(2 * times) + 2 * np.sin(2 * times)) / (k * k + 4)

    y = forced(1.5, 1, 1) + linear_path([[-1.5]], [[0.5]], steps)[:, 0]

    def likelihood(k, a, s):
        z = y - forced(k, a, s)
        spread = s * np.sqrt(-np.expm1(-2 * k * steps) / (2 * k))
        return stats.norm(z[:-1] * np.exp(-k * steps), spread).logpdf(z[1:]).sum()

    result = sx.fit(
        model("y: 0", "dy: (a*cos(2*t) - k*y)*dt + s*dW"), {"t": times, "y": y}, method=method
    )
    check_against(result, likelihood, ("k", "a", "s"), 0.01 if method == "density" else 0.2)


def test_a_frequency_is_found():
    times = np.arange(800) / 10
    forced = 1.5 * (np.sin(7.3 * times) - 7.3 * np.cos(7.3 * times)) / (1 + 7.3**2)
    y = forced + linear_path([[-1]], [[0.5]], np.diff(times))[:, 0]
    result = sx.fit(model("y: 0", "dy: (A*sin(w*t) - k*y)*dt + s*dW"), {"t": times, "y": y})
    within_errors(result, {"A": 1.5, "w": 7.3, "k": 1})


def test_the_highest_peak_is_found_whatever_the_origins():
    """Sampled evenly, the model is a regression on the last value, a sine and a cosine."""
    times = 1700 + np.arange(150.0)
    y = 2 * np.sin(0.57 * times) + 1.5 * np.sin(1.9 * times) + 5000
    y += linear_path([[-0.3]], [[0.7]], np.diff(times))[:, 0]

    def squares(rate):
        waves = [f(rate * times[1:]) for f in (np.sin, np.cos)]
        return np.linalg.lstsq(np.c_[y[:-1] - 5000, np.ones(149), *waves], y[1:], None)[1][0]

    rate = min(np.linspace(0.05, 3, 3000), key=squares)
    equation = "dy: (k*(m - y) + A*sin(2*pi*t/P + p))*dt + s*dW"
    found = sx.fit(model("y: 0", equation), {"t": times, "y": y}, method="gaussian").estimates
    assert 2 * np.pi / found["P"] == pytest.approx(rate, abs=1e-3)
    assert abs(found["p"]) < 2 * np.pi


@pytest.mark.parametrize("end", [1000, -1000])
def test_an_end_far_from_the_origin_is_found(end):
    y = end + np.exp(linear_path([[-2]], [[1]], np.full(1200, 0.02))[:, 0])
    equation = model("y: 0", "dy: (y - c)*(1/2 - k*log(y - c))*dt + (y - c)*dW")
    result = sx.fit(equation, {"t": np.arange(1201) * 0.02, "y": y})
    assert result.method == "density"
    within_errors(result, {"c": end, "k": 2})


@cache
def in_plain_units(equation, **known):
    unknown = model("y: 0.4", f"dy: {equation}")
    y = sx.simulate(unknown.set(known), until=50, steps=10_000, every=10, seed=1)["y"][0]
    return unknown, y, sx.fit(unknown, {"y": y}, dt=0.05)


@pytest.mark.parametrize(("shift", "scale", "clock"), [(1000, 1, 4320), (0.01, -1e-5, 1e-4)])
@pytest.mark.parametrize(
    ("equation", "known"),
    [
        ("k*(m - y)*dt + s*sqrt((y - a)*(b - y))*dW", {"k": 2, "m": 0.4, "s": 0.6, "a": 0, "b": 1}),
        ("-k*(y - m)/sqrt(c^2 + (y - m)^2)*dt + s*dW", {"k": 2, "m": 0, "c": 1, "s": 1.5}),
        ("k*(m + A*sin(w*t + 1) - y)*dt + s*dW", {"k": 3, "m": 0, "A": 2, "w": 2.1, "s": 1}),
        ("k*(m - y)*dt + s*(t + c)^g*dW", {"k": 2, "m": 1, "s": 2, "c": 2, "g": -0.6}),
    ],
    ids=["Jacobi", "hyperbolic", "seasonal", "annealed"],
)
def test_the_search_does_not_depend_on_the_units_of_the_data(equation, known, shift, scale, clock):
    """The parameters take up the change, so the likelihood moves by the Jacobian alone."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The (end of y's domain|likelihood is flat in c)")
        unknown, y, plain = in_plain_units(equation, **known)
        moved = sx.fit(unknown, {"y": shift + scale * y}, dt=0.05 * clock)
    assert len(plain.caveats) == len(moved.caveats)
    assert abs(plain["k"] - known["k"]) < 3 * plain.standard_errors["k"]
    jacobian = 1000 * np.log(abs(scale))
    assert moved.log_likelihood + jacobian == pytest.approx(plain.log_likelihood, abs=0.05)


def test_a_change_of_level_is_found_in_calendar_years():
    """There exp(t/w) is beyond floats, and the state's origin is typed into the equation."""
    side = "k*(m + {} + H/(1 + exp((c - t)/w)) - y)*dt + dW"
    known = {"k": 2, "m": 1, "H": 3, "c": 30, "w": 2}
    plain, moved = (model("y: 1", f"dy: {side.format(shift)}") for shift in (0, 1000))
    run = sx.simulate(plain.set(known), until=60, steps=6000, every=10, seed=1)
    result = sx.fit(moved, {"t": run.t + 1950, "y": run["y"][0] + 1000})
    assert abs(result["c"] - 1980) < 3 * result.standard_errors["c"] < 3
    within_errors(result, {"k": 2, "H": 3})


def test_a_divisor_is_found_with_either_sign():
    equation = model("y: 0", "dy: (a - b*exp(y/w))*dt + dW")
    known = {"a": 2, "b": 2, "w": 0.7}
    y = sx.simulate(equation.set(known), until=200, steps=40_000, every=10, seed=1)["y"][0]
    within_errors(sx.fit(equation, {"y": -y}, dt=0.05), {"w": -0.7})


def test_paths_that_never_move_give_no_estimates():
    data = {"path": np.repeat([0, 1, 2], 10), "t": np.tile(np.arange(10.0), 3)}
    with pytest.warns(match="did not converge"):
        result = sx.fit(model("y: 1", "dy: k*(m - y)*dt + s*dW"), data | {"y": data["path"] + 1.0})
    assert not result.converged


def within_errors(result, truth):
    assert result.converged
    for name, value in truth.items():
        assert abs(result[name] - value) < 3 * result.standard_errors[name] < abs(value)


def test_a_pendulum():
    pendulum, truth = (
        model("x: 1, v: 0", "dx: v*dt", "dv: (-g*v - a*sin(x))*dt + s*dW"),
        {"g": 1, "a": 4, "s": 1.5},
    )
    paths = sx.simulate(
        pendulum.set(truth), until=5, steps=1000, every=10, paths=10, strong=1.5, out="paths.csv"
    )
    result, quasi = (sx.fit(pendulum, "paths.csv", method=name) for name in (None, "gaussian"))
    assert (result.method, result.order, result.observations) == ("density", 5, 10 * len(paths.t))
    assert result.log_likelihood_error < 0.1 and quasi.log_likelihood_error is None
    within_errors(result, {"a": 4, "s": 1.5})
    assert result.estimates == pytest.approx(quasi.estimates, rel=1e-3)


def test_the_sandwich_covers_heavy_tails():
    moves = np.random.default_rng(3).laplace(size=4000)
    result = sx.fit(
        model("y: 0", "dy: sqrt(v)*dW"), {"y": np.r_[0, moves.cumsum()]}, dt=1, method="gaussian"
    )
    assert result["v"] == pytest.approx(np.mean(moves**2), rel=1e-5)
    assert result.standard_errors["v"] == pytest.approx(np.std(moves**2) / 4000**0.5, rel=1e-3)


@pytest.mark.parametrize("method", [None, "density"])
def test_large_moves(method):
    y = cir_path(2000, step=1 / 252).copy()
    y[500::700] *= 1.35
    result = sx.fit(CIR, {"y": y}, dt=1 / 252, method=method)
    check_against(result, cir_likelihood(y, 1 / 252), NAMES)


def test_the_papers_method():
    paper, truth = sx.example_model("paper"), {"a": 1, "b": 2}
    sx.simulate(
        paper.set(truth), until=0.2, steps=40, every=40, paths=4000, strong=2, out="paths.csv"
    )
    result = sx.fit(paper, "paths.csv", method="moments")
    assert (result.matched, result.log_likelihood) == (("sig(y)", "sig(y,y)"), None)
    within_errors(result, truth)
    with pytest.warns(sx.StochexpWarning, match="iterate"):
        iterate = sx.fit(paper, "paths.csv", iterations=3)
    ends = np.loadtxt("paths.csv", delimiter=",", skiprows=1)[1::2, 2]
    matched = sx.moments(iterate.model, "y", "y^2", iterations=3).values.values()
    assert [float(m.subs("t", 0.2)) for m in matched] == pytest.approx(
        [ends.mean(), np.mean(ends**2)], rel=1e-5
    )


def test_matching_with_a_hidden_state():
    hidden = model("x: 0, v: 2", "dx: v*dt", "dv: -k*v*dt + s*dW")
    mean, covariance = linear_law([[0, 1], [0, -1.5]], [[0], [0.8]], [0, 2], 2)
    ends = np.random.default_rng(4).normal(mean[0], covariance[0, 0] ** 0.5, 3000)
    data = {
        "path": np.repeat(range(3000), 2),
        "t": [0, 2] * 3000,
        "x": np.c_[0 * ends, ends].ravel(),
    }
    by_default = sx.fit(hidden, data)
    assert by_default.method == "moments"
    within_errors(by_default, {"k": 1.5, "s": 0.8})
    chosen = sx.fit(hidden, data, of=["x", "std(x)", "kurt(x)"])
    assert chosen.estimates == pytest.approx(by_default.estimates, rel=0.01)
    assert 0.01 < chosen.j_p_value < 1


def test_three_parameters_from_one_state_need_its_integrals_in_time():
    truth = {"k": 2, "theta": 1, "sigma": 0.5}
    sx.simulate(CIR.set(truth, y0=0.2), until=1, steps=50, paths=500, strong=1.5, out="paths.csv")
    result = sx.fit(CIR, "paths.csv", method="moments", plot="fit.svg")
    assert "sig(t,y)" in result.matched and Path("fit.svg").exists()
    within_errors(result, truth)
    assert float(result.model.values["y0"]) == 0.2


def warned(cause, system, **options):
    with pytest.warns(sx.StochexpWarning) as caught:
        result = sx.fit(system, {"y": cir_path()}, **{"dt": MONTH, **options})
    assert any(cause in str(w.message) for w in caught)
    return result


def test_parameters_that_the_data_cannot_tell_apart():
    twice = model("y: 1", "dy: a*b*(theta - y)*dt + sigma*sqrt(y)*dW")
    result, plain = warned("tell apart a, b", twice), sx.fit(CIR, {"y": cir_path()}, dt=MONTH)
    assert result["a"] * result["b"] == pytest.approx(plain["k"], rel=1e-3)
    assert (result.standard_errors["a"], result.standard_errors["b"]) == (None, None)
    assert result.standard_errors["theta"] == pytest.approx(
        plain.standard_errors["theta"], rel=1e-3
    )


def test_an_estimate_on_a_bound():
    result = warned("k: on a bound", CIR, bound={"k": (2, None)})
    fixed = sx.fit(CIR.set(k=2), {"y": cir_path()}, dt=MONTH)
    assert (result["k"], result.standard_errors["k"]) == (2, None)
    assert result["theta"] == pytest.approx(fixed["theta"], rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"order": 1}, {"order": 3}])
def test_long_steps(options):
    y = linear_path([[-1]], [[1]], [1.5] * 500)
    result = sx.fit(model("y: 0", "dy: -k*y*dt + s*dW"), {"y": y[:, 0]}, dt=1.5, **options)
    check_against(result, lambda k, s: linear_likelihood([[-k]], [[s]], y, 1.5), ("k", "s"))


@pytest.mark.parametrize("method", [None, "density"])
def test_a_square_root_process_that_keeps_touching_zero(method):
    y = laws.cir_path((0.5, 0.04, 0.4), MONTH, 400, 0)
    result = sx.fit(CIR.set(theta=0.04), {"y": y}, dt=MONTH, method=method)
    check_against(result, lambda k, s: cir_likelihood(y, MONTH)(k, 0.04, s), ("k", "sigma"))


def test_a_rate_that_is_near_0_for_its_error():
    """Then theta is huge, and the curvature is that of the same model in k*theta and k."""
    y = cir_path(100, step=1)
    slope = sx.fit(model("y: 1", "dy: (a - k*y)*dt + s*sqrt(y)*dW"), {"y": y}, dt=1)
    # This model's rate is k + c, so its k is the estimate less c.
    c = slope["k"] - 0.002 * slope.standard_errors["k"]
    system = model("y: 1", f"dy: (k*(theta - y) - {c}*y)*dt + s*sqrt(y)*dW")
    with pytest.warns(sx.StochexpWarning, match="flat in theta"):
        result = sx.fit(system, {"y": y}, dt=1, method="density")
    assert result.standard_errors["k"] == pytest.approx(slope.standard_errors["k"], rel=0.03)


@pytest.mark.parametrize("unit", [1, 100])
def test_a_ridge_that_bends_sharply(unit):
    """In the logarithms of the first and last noise, and of c, the likelihood is well behaved."""
    t = np.arange(201.0)

    def variances(c, g, s):
        return s**2 * np.diff((t / unit + c) ** (2 * g + 1)) / (2 * g + 1)

    moves = np.sqrt(variances(60 / unit, -1, unit**-0.5)) * np.random.default_rng(4).normal(
        size=200
    )

    def natural(z):
        c = np.exp(z[0])
        g = (z[2] - z[1]) / np.log1p(200 / unit / c)
        return c, g, np.exp(z[1]) * c**-g

    def loss(z):
        return -stats.norm.logpdf(moves, 0, np.sqrt(variances(*natural(z)))).sum()

    z = optimize.minimize(loss, np.log([60 / unit, unit**0.5 / 60, unit**0.5 / 260])).x
    h = 1e-3 * np.eye(3)
    bends = [
        [loss(z + a + b) - loss(z + a - b) - loss(z - a + b) + loss(z - a - b) for a in h]
        for b in h
    ]
    error = np.exp(z[0]) * np.linalg.inv(np.array(bends) / 4e-6)[0, 0] ** 0.5
    with pytest.warns(sx.StochexpWarning, match="flat in c"):
        data = {"t": t / unit, "y": np.append(0, moves.cumsum())}
        result = sx.fit(model("y: 0", "dy: s*(t + c)^g*dW"), data)
    assert abs(result["c"] - np.exp(z[0])) < 0.1 * error
    assert result.standard_errors["c"] == pytest.approx(error, rel=0.15)


def table(values, name="rates.csv"):
    return write("t,y\n" + "".join(f"{i / 12},{value}\n" for i, value in enumerate(values)), name)


def test_the_command_writes_a_model_that_runs():
    job = ("fit", bundled("cir"), "--data", table(cir_path()), "--set=k=1/2", "-o", "fitted.yaml")
    result = json.loads(ok(*job, "--format=json", "--plot=fit.png"))
    assert Path("fit.png").exists() and result["parameters"] == ["sigma", "theta"]
    rest = as_json("moments", "fitted.yaml", "--of=y", "--at=0,inf")["values"]["y"]
    assert rest == pytest.approx([0.06, result["estimates"]["theta"]])
    low, high = result["intervals"]["theta"]
    assert high - low == pytest.approx(2 * 1.959964 * result["standard_errors"]["theta"])
    assert f"theta,{result['estimates']['theta']}," in ok(*job, "--format=csv")
    assert "\\theta &" in ok(*job, "--format=latex") and "log-likelihood" in ok(*job)
    assert "would be lost" in refused(*job[:-1], "rates.csv")


def test_no_convergence_is_status_1():
    # The likelihood of a straight line grows without end as the noise goes to 0.
    job = ("fit", equation("a*dt + s*dW"), "--data", table(range(30)), "-o", "fitted.yaml")
    done = invoke(*job, "--format=json")
    assert (done.exit_code, json.loads(done.stdout)["converged"]) == (1, False)
    assert "did not converge" in done.stderr and not Path("fitted.yaml").exists()


@pytest.mark.parametrize(
    ("name", "values", "options", "cause"),
    [
        ("cir", [1, 2, -1, 3, 2, 1, 2], "", "row 4: y = -1 is outside"),
        ("cir", [1, 2, 0, 3, 2, 1, 2], "--method density", "row 4: y = 0"),
        ("cir", [1, 2, 3], "", "too few rows"),
        ("heston", [1, 2, 3], "--column x=y", "no column for v"),
        ("cir", [1, 2, 3], "--method moments", "many paths"),
        ("cir", [1, 2, 3], "--start kappa=1", "not a parameter"),
        ("cir", [1, 2, 3], "--bound k=2:1", "LOW below HIGH"),
        ("cir", [1, 2, 3], "--bound k=0:1 --start k=2", "outside 0 to 1"),
        ("cir", [1, 2, 3], "--method density --of y", "go with --method moments"),
        ("gbm", [1, 2, -3, 2, -1, 1, 2], "", "row 4: y = -3 (and so at row 6) is outside"),
        ("cir", [1, 2, 3], "--method exact --order 2", "has no order"),
    ],
)
def test_refusals(name, values, options, cause):
    assert cause in refused("fit", bundled(name), "--data", table(values), *options.split())


def test_a_model_written_under_a_table_s_name_is_pointed_out():
    data = write("t,y\n" + "".join(f"{t},{t * t % 7}\n" for t in range(30)), "data.csv")
    job = ("fit", write("equations: {dy: s*dW}"), "--data", data, "-o")
    assert "--format csv" in invoke(*job, "results.csv").stderr
    assert "--format" not in invoke(*job, "results.yaml").stderr
    assert Path("results.csv").read_text() == Path("results.yaml").read_text()
