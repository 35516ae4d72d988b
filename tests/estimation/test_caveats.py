"""What a fit doubts, that its advice helps, and profile intervals."""

import json
import re
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import stochexp_cli as sx
from tests.support.commands import invoke, write
from tests.support.laws import cir_law, cir_path, model

pytestmark = pytest.mark.filterwarnings("error")
CIR = sx.example_model("cir")
OU = model("y: 0", "dy: k*(m - y)*dt + s*dW")


def doubted(cause, system, data, **options):
    with pytest.warns(sx.StochexpWarning) as caught:
        result = sx.fit(system, data, **options)
    assert [str(w.message) for w in caught] == list(result.warnings)
    (caveat,) = (caveat for caveat in result.caveats if cause in caveat)
    return result, caveat


@pytest.mark.parametrize("method", ["exact", "density"])
def test_profile_intervals(method):
    y, names = cir_path((0.5, 0.06, 0.15), 1, 40, 1), ("k", "theta", "sigma")
    result = sx.fit(CIR, {"y": y}, dt=1, profile=True, method=method)
    best = np.array([result[name] for name in names])

    def fall(index, value):
        def loss(others):
            values = np.insert(np.exp(others), index, value)
            return -cir_law(*values, y[:-1], 1).logpdf(y[1:]).sum()

        return result.log_likelihood + optimize.minimize(loss, np.log(np.delete(best, index))).fun

    for index, name in enumerate(names):
        falls = [fall(index, end) for end in result.intervals[name]]
        assert falls == pytest.approx([stats.chi2.ppf(0.95, 1) / 2] * 2, abs=0.03)


def test_a_flat_likelihood_has_an_open_end():
    y = np.random.default_rng(1).normal(size=27)
    # As k grows the rows become independent, which fits almost as well.
    independent = stats.norm.logpdf(y[1:], y[1:].mean(), y[1:].std()).sum()
    result, caveat = doubted("flat in k", OU, {"y": y}, dt=1)
    assert 0 < result.log_likelihood - independent < 1.92 and "--profile" in caveat
    assert result["k"] == pytest.approx(-np.log(stats.linregress(y[:-1], y[1:]).slope), rel=1e-3)
    profiled, _ = doubted("flat in k", OU, {"y": y}, dt=1, profile=True)
    low, high = json.loads(profiled.render("json"))["intervals"]["k"]
    assert 0 < low < result["k"] and high is None and " to none" in profiled.render()


def test_a_second_maximum_is_found_where_its_caveat_says():
    t = np.arange(120.0)
    y = np.sin(0.5 * t) + 1.02 * np.sin(1.7 * t) + np.random.default_rng(0).normal(size=120) / 9
    system = model("y: 0", "dy: (A*cos(w*t) + B*sin(w*t) - 9*y)*dt + s*dW")
    result, caveat = doubted("second maximum", system, {"t": t, "y": y})
    other = sx.fit(system, {"t": t, "y": y}, start=re.findall(r"\w+=[-\d.e]*\d", caveat))
    assert sorted([result["w"], other["w"]]) == pytest.approx([0.5, 1.7], abs=0.01)
    assert other.log_likelihood < result.log_likelihood


def test_a_quasi_likelihood_that_stands_in_names_the_rows():
    y = cir_path((0.5, 0.06, 0.1), 0.5, 100, 0)
    y[[10, 40]] = 0
    result, caveat = doubted("quasi-likelihood", CIR, {"y": y}, dt=0.5)
    assert "row 11: y = 0 (and so at row 41)" in caveat and "blank" in caveat
    assert (result.method, result.log_likelihood_error) == ("gaussian", None)
    with pytest.raises(sx.StochexpError, match=r"row 11: y = 0 .* blank"):
        sx.fit(model("y: 1", "dy: (a + b*y)*dt + s*y^g*dW"), {"y": y}, dt=0.5)
    blanked = sx.fit(CIR, {"t": np.arange(101) / 2, "y": np.where(y, y, np.nan)})
    assert (blanked.method, blanked.caveats) == ("exact", ())


def test_estimates_under_which_the_model_leaves_its_domain():
    y = 10 - np.arange(40) / 5 + np.random.default_rng(0).normal(size=40).cumsum() / 20
    doubted("leaves its domain", model("y: 1", "dy: a*dt + s*sqrt(y)*dW"), {"y": y}, dt=1)


def test_a_likelihood_that_misses_its_aim_says_so():
    """Bridges lose the paths that an end would reflect."""
    y, z = cir_path((0.5, 0.06, 0.3), 0.25, 12, 4), np.zeros(13)
    exact = cir_law(0.5, 0.06, 0.3, y[:-1], 0.25).logpdf(y[1:]).sum()
    exact += stats.norm.logpdf(z[1:], 0, 0.5).sum()
    system = model("y: 1, z: 0", "dy: (0.06 - y)/2*dt + 0.3*sqrt(y)*dW1", "dz: dW2")
    result, _ = doubted("may be off", system, {"y": y, "z": z}, dt=0.25)
    assert abs(result.log_likelihood - exact) < result.log_likelihood_error


def test_a_threshold_is_scanned():
    system = model("y: 0", "dy: -if(y < c, a, b)*y*dt + dW")
    path = sx.simulate(system.set(a=0.5, b=6, c=0.5), until=60, steps=12_000, every=40, seed=1)
    result, caveat = doubted("c places a jump", system, path)
    least, most = map(float, re.search(r"from (\S+) to (\S+)\.$", caveat).groups())
    assert least - 1e-3 < result["c"] < most + 1e-3 and abs(result["c"] - 0.5) < 0.15
    assert result.standard_errors["c"] is None
    assert abs(result["b"] - 6) < 3 * result.standard_errors["b"]


def test_a_jump_that_is_not_scanned():
    system = model("y: 0", "dy: -2*sign(y - sinh(c))*dt + dW")
    path = sx.simulate(system.set(c=0.5), until=20, steps=4000, every=100)
    doubted("A jump is placed by c", system, path)


def test_a_parameter_that_one_step_informs():
    y = np.random.default_rng(0).normal(size=20).cumsum() + 9 * (np.arange(20) > 7)
    result = sx.fit(model("y: 0", "dy: if(7.2 < t < 7.7, J, 0)*dt + dW"), {"t": range(20), "y": y})
    assert result["J"] == pytest.approx(2 * (y[8] - y[7]), abs=0.02)
    assert result.standard_errors["J"] == pytest.approx(2, rel=0.01)


def test_powers_far_from_the_origin_are_fitted_as_advised():
    well = model("y: 1", "dy: (y - y^3)*dt + dW/2")
    y = 500 + sx.simulate(well, until=20, steps=2000, every=10)["y"][0]
    cubic = "dy: (a + b*{0} + c*{0}^2 + d*{0}^3)*dt + s*dW"
    _, caveat = doubted("far from 0", model("y: 0", cubic.format("y")), {"y": y}, dt=0.1)
    advised = cubic.format(re.search(r"\(y - [\d.]+\)", caveat)[0])
    result = sx.fit(model("y: 0", advised), {"y": y}, dt=0.1)
    assert abs(result["d"] + 1) < 3 * result.standard_errors["d"]


def test_given_values_under_the_other_methods():
    system = model("y: 0", "dy: dW")
    ends = np.random.default_rng(0).normal(size=200)
    data = {"path": np.repeat(range(200), 2), "t": [0, 1] * 200, "y": np.c_[0 * ends, ends].ravel()}
    normal = sx.fit(system, data, method="gaussian")
    assert normal.log_likelihood == pytest.approx(stats.norm.logpdf(ends).sum())
    assert normal.log_likelihood_error < 1e-6 and "quasi" not in normal.render()
    assert normal.render("csv").splitlines()[1].startswith(f"{normal.log_likelihood},")
    matched = sx.fit(system, data, of="y")
    assert matched.j_statistic == pytest.approx(stats.ttest_1samp(ends, 0).statistic ** 2)


def test_a_column_with_a_parameters_name():
    data = write("t,u,y\n" + "".join(f"{t},1,{t * t % 7}\n" for t in range(30)), "data.csv")
    done = invoke("fit", write("equations: {dy: u*dt + s*dW}"), "--data", data)
    assert "has a column 'u', which is not read" in done.stderr


def moves_about(level, spread):
    """Yearly data from 1900 whose moves have these means."""
    moves = level + spread * np.random.default_rng(0).normal(size=len(level))
    return {"t": 1900 + np.arange(len(level) + 1.0), "y": np.append(0, moves.cumsum())}


def test_a_narrow_pulse_is_found_among_the_years():
    data = moves_about(6 * np.exp(-(((np.arange(150) + 0.5 - 117) / 2.5) ** 2)), 1)
    result = sx.fit(model("y: 0", "dy: b*exp(-((t - c)/w)^2)*dt + s*dW"), data)
    assert abs(result["c"] - 2017) < 1 and abs(abs(result["w"]) - 2.5) < 1


def test_a_transition_that_the_data_show_as_a_jump_is_doubted():
    data = moves_about(np.where(np.arange(60) < 40, 0, 3), 0.1)
    with pytest.warns(sx.StochexpWarning) as said:
        result = sx.fit(model("y: 0", "dy: (a + b/(1 + exp((c - t)/w)))*dt + s*dW"), data)
    assert abs(result["c"] - 1940) < 0.5
    assert any(re.search("one step|did not converge", str(w.message)) for w in said)


@pytest.mark.parametrize(("rows", "lopsided"), [(4, ("s",)), (2000, ())])
def test_a_lopsided_likelihood_is_named(rows, lopsided):
    """A scale's is -n log s - n/(2 s^2), which is a parabola only for large n."""
    data = {"y": np.random.default_rng(0).normal(size=rows).cumsum()}
    with warnings.catch_warnings(action="ignore"):
        assert sx.fit(model("y: 0", "dy: s*dW"), data, dt=1).lopsided == lopsided
