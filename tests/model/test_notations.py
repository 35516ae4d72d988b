"""Each way to write a model, against the plainest way or a known moment."""

import warnings

import pytest
import sympy
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import stochexp_cli as sx
from stochexp_cli.cli.main import cli
from stochexp_cli.model.rewriting import with_parameters
from tests.support.expressions import same

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


def model(equations, more="", calculus="ito"):
    lines = "".join(f"  {line}\n" for line in equations.split("; "))
    return sx.parse_model(f"equations:\n{lines}calculus: {calculus}\n{more}")


def meaning(read):
    system = read._system
    return system.variables, system.initial, system.fields, system.parameters


@pytest.mark.parametrize(
    ("written", "more", "plain"),
    [
        ("dS/S: mu*dt + s*dW_S", "", "dS: mu*S*dt + s*S*dW"),
        ("dS_t/S_t: mu dt + s dZ_t", "parameters: [mu, s]", "dS: mu*S*dt + s*S*dW"),
        ("dv/dt: -v + v*xi(t)", "drivers: [xi]", "dv: -v*dt + v*dW"),
        ("dx/dt: v + s*dW/dt; dv/dt: -dx/dt", "", "dx: v*dt + s*dW; dv: -v*dt - s*dW"),
        ("dy: y*dW^1_t + dW_t^{(2)}", "", "dy: y*dW1 + dW2"),
        ("dy: y*dW^1 + dW^2", "", "dy: y*dW1 + dW2"),
        ("dy: y dWt + dW", "", "dy: (y + 1)*dW"),
        ("dy: dt + y*dw(t)", "", "dy: dt + y*dW"),
        ("dy: s*(dZ1 + y*dZ2)", "", "dy: s*dW1 + s*y*dW2"),
        ("dy: dZ^2*dt + dW", "", "dy: dZ*dZ*dt + dW"),
        ("dy: e^{-t}*dW + e^-y dt", "", "dy: exp(-t)*dW + exp(-y)*dt"),
        ("dy: e^y*dt", "parameters: {e: 2}", "dy: 2^y*dt"),
        ("dy: [b - y] dt + s dW  # note", "", "dy: (b - y)*dt + s*dW"),
        ("dy: [y*dt + dW]", "", "dy: y*dt + dW"),
        ("dy: - y*dt", "", "dy: -y*dt"),
        ("dy: (sin(y - t) + sin(t - y) + log(2) + log(1/2) + cos(-1))*dt", "", "dy: cos(1)*dt"),
        ("dy: (log(12) - log(3) + tanh(-y))*dt", "", "dy: (2*log(2) - tanh(y))*dt"),
        (
            "dy: (level*hill(2*y) - V'(y))*dt + y*dN",
            "definitions:\n  level: theta_t + c\n  hill(y): y^n/(1 + y^n)\n  theta(t): sin(t)\n"
            "  V(u): u^4/4\n  dN: r*dW1 + dW2",
            "dy: ((sin(t) + c)*(2*y)^n/(1 + (2*y)^n) - y^3)*dt + r*y*dW1 + y*dW2",
        ),
        ("dy: f(y, 2)*dt", "definitions:\n  f(a, b): a^b\n  s: y_0\ninitial: s", "dy: y^2*dt"),
    ],
)
def test_a_notation_means_what_the_plain_one_does(written, more, plain):
    assert meaning(model(written, more)) == meaning(model(plain))


@pytest.mark.parametrize(
    ("equations", "more", "calculus", "quantity", "expected"),
    [
        ("dy: W*dW", "initial: 0", "ito", "var(y)", "t**2/2"),
        ("dy: W*dW", "initial: 0", "ito", "y", "0"),
        ("dy: W_t*dW_t", "initial: 0", "stratonovich", "y", "t/2"),
        ("dy: dW", "", "ito", "cos(W)", "1 - t/2 + t**2/8"),
        ("dy: dW", "definitions:\n  f(u): u^2\n  g: f(W)", "ito", "g + f(W)", "2*t"),
        ("dX: dW1; dY: dW2; dA: X*dY - Y*dX", "initial: {X: 0, Y: 0}", "ito", "var(A)", "t**2"),
        ("dA: X*dX; dX: X*dW", "initial: {X: 1, A: 0}", "ito", "A", "0"),
        ("dA: X*dX; dX: X*dW", "initial: {X: 1, A: 0}", "stratonovich", "A", "t + t**2"),
        ("dv/dt: -v + xi", "drivers: [xi]", "ito", "var(v)", "t - t**2"),
    ],
)
def test_known_moments(equations, more, calculus, quantity, expected):
    assert same(sx.moments(model(equations, more, calculus), quantity, order=2)[quantity], expected)


@pytest.mark.parametrize("method", ["staged", "direct"])
def test_a_driver_is_no_state_of_the_result(method):
    expansion = sx.expand(model("dy: W*dW + t*W*dt"), max_length=3, basis="ito", method=method)
    assert expansion.states == ("y",)
    assert dict(expansion["y"].items()) == {(1, 1): 1, (0, 1, 0): 1, (1, 0, 0): 1}


@pytest.mark.parametrize(
    ("equations", "more", "cause"),
    [
        ("dy: a*dt", "definitions: {a: b + 1, b: c, c: a}", "a -> b -> c -> a"),
        ("dx: dy; dy: y*dx", "", "dx -> dy -> dx"),
        ("dr: (theta(t) - r)*dt", "", r"'functions: \[theta\(t\)\]'.*'definitions'"),
        ("dy: a(y)*dt", "", "'functions: "),
        ("dy: a(y, t)*dt", "functions: [a(y)]", "takes 1 argument, not 2"),
        ("dy: f*dt", "definitions:\n  f(u): u", r"Write f\(u\)"),
        ("dy: a*dt", "functions: [a]", "needs its arguments"),
        ("dy: dt", "definitions: {y: 1}", "also a state"),
        ("dv: (-v + xi)*dt", "drivers: [xi]", "dv/dt: f \\+ g\\*xi"),
        ("dv/dt: xi^2", "drivers: [xi]", "white noise cannot"),
        ("dv/dt: -v + dW", "", "cannot stand in an equation for dy/dt"),
        ("dy: dB^H_t", "", "If B_H is a Brownian driver, list it"),
        ("d2x/dt2: -x", "", "as two: 'dx: v"),
        ("dy: a'(y)*dt", "", "functions: "),
        ("dy: dW^2", "", "cannot stand in a power"),
        ("dy: dZ*dt + dZ", "", "two differentials"),
        ("dy: dZ*dt", "parameters: [a]", "unknown name 'dZ'"),
        ("dy: e*e^y*dt", "", "both Euler's number and a parameter"),
        ("dy: dW", "initial: W", "cannot depend on 'W'"),
        ("dy: dW", 'name: "\\ud835"', "half of a letter"),
        ("dy: f(f(f(y)))*dt", "definitions:\n  f(u): u^100", "limit"),
        ("dy: c*c*dt", "definitions: {a: (p+q+r+s)^4, b: a^2, c: b^2}", "limit"),
    ],
)
def test_refusals(equations, more, cause):
    with pytest.raises(sx.StochexpError, match=f"(?s)line [0-9]+: .*{cause}"):
        model(equations, more)


@pytest.mark.parametrize(
    ("side", "name", "advice"),
    [
        ("(-y + xi)*dt", "xi", r"no noise.*drivers: \[xi\]"),
        ("(theta_t - y)*dt + dW", "theta_t", r"functions: \[theta\(t\)\]"),
        ("1im*y*dt", "im", "real"),
        ("1j*y*dt", "j", "real"),
        ("W*dt", "W", "Brownian"),
    ],
)
def test_a_probable_misreading_is_warned_of_until_the_name_is_listed(side, name, advice):
    with pytest.warns(sx.StochexpWarning, match=advice) as caught:
        doubted = model(f"dy: {side}")
        doubted.set({name: 1})
    assert len(caught) == 1
    assert meaning(doubted) == meaning(model(f"dy: {side}", f"parameters: [{name}]"))


def test_a_circle_marks_any_spelling_of_a_driver():
    circled = sx.parse_model("equations:\n  dy: y ∘ dWt + y o dZ")
    assert meaning(circled) == meaning(model("dy: y*dW1 + y*dW2", calculus="stratonovich"))


def test_standard_input_and_escaped_letters():
    text = '{"description": "\\ud835\\udf0e", "equations": {"dy": "dW"}}'
    result = CliRunner().invoke(cli, ["moments", "-", "--of", "var(y)", "--order", "1"], input=text)
    assert result.exit_code == 0 and result.stdout.startswith("# 𝜎\n")


@pytest.mark.parametrize(
    "text",
    [
        "# mine\nequations:\n  dy: [k - y] dt + s*dW  # note\ninitial: y0",
        "parameters:\n  k: 1  # note\n  s:\n  y0:\n# mine\nequations:\n  dy: (k - y)*dt + s*dW\n"
        "initial: y0\n",
        "---\n  Parameters: [k,  # note\n    s, y0]\n  # mine\n  initial: y0\n  equations:\n"
        "    dy: (k - y)*dt + s*dW\n...\n",
        "functions: [f(y)]  \n# mine\nequations:\n  dy: f*dt + s*dW  # note\ninitial: y0",
        '{"equations": {"dy": "(k - y)*dt + s*dW"}, "initial": "y0"}',
    ],
)
def test_values_are_written_into_the_users_text(text):
    formula = {"f(y)": "k - y"} if "functions" in text else {}
    written = with_parameters(text, {"k": "-2.5e-1", **formula})
    assert written.count("#") == text.count("#")
    assert meaning(sx.parse_model(written)) == meaning(
        model("dy: (-1/4-y)*dt + s*dW", "initial: y0")
    )


ATOMS = st.sampled_from(["y", "x", "t", "k", "2", "0.5", "W", "cos(y)", "exp(-x)"])
FORMULAS = st.recursive(
    ATOMS, lambda f: st.builds("({} {} {})".format, f, st.sampled_from("+-*"), f), max_leaves=4
)
RESPELLINGS = [
    ("dx: dW; dy: [{f}] dt + {{{g}}} dW_t", ""),
    ("dx: dW; dy: F*dt + G(y)*dx", "definitions:\n  F: {f}\n  G(y): {g}"),
    ("dx/dt: dW/dt; dy/dt: {f} + {g}*dW/dt", ""),
    ("dx(t): dW(t); dy/k: {f}/k*dt + {g}/k*dWt", ""),
]


@settings(seeded, max_examples=30)
@given(FORMULAS, FORMULAS, st.sampled_from(RESPELLINGS), st.sampled_from(["ito", "stratonovich"]))
def test_each_respelling_gives_the_same_model(f, g, respelling, calculus):
    equations, more = (text.format(f=f, g=g) for text in respelling)
    plain = model(f"dx: dW; dy: {f}*dt + {g}*dW", "parameters: [k]", calculus)
    assert meaning(model(equations, f"parameters: [k]\n{more}", calculus)) == meaning(plain)


PIECES = (
    "y x t W xi e f a g dt dW dZ dx dy dW^1_t dW/dt f(y) a(y) a'(x) e^ ( ) [ ] , ' + - * / ^ ∘ 0 2"
)
SOUP = st.lists(st.sampled_from(PIECES.split()), min_size=1, max_size=5).map(" ".join)
SECTIONS = [
    *("drivers: [xi]", "drivers: [W]", "parameters: [e]", "functions: [a(y)]", "functions: [{}]"),
    *("definitions:\n  f(u): {}", "definitions:\n  g: {}", "definitions: {}", "initial: {{y: {}}}"),
]


@settings(seeded, max_examples=600)
@given(
    st.sampled_from(["dy", "dy/dt", "dy/y", "dy/0", "dy/dW", "dy/"]),
    SOUP,
    st.sampled_from(["{}", "({})*dt", "dt + {} dW"]),
    st.lists(st.sampled_from(SECTIONS), max_size=2),
    SOUP,
)
def test_any_model_gives_a_result_or_a_clear_error(key, side, frame, sections, other):
    more = "\n".join(section.format(other) for section in sections)
    try:
        with warnings.catch_warnings(action="ignore", category=sx.StochexpWarning):
            read = model(f"dx: dW; {key}: {frame.format(side)}", more)
        mean = sx.moments(read, "y", order=1)["y"]
    except sx.StochexpError as error:
        assert "model, line" in str(error) or "--of" in str(error)
        return
    assert mean.free_symbols <= set(map(sympy.Symbol, (*read.parameters, "t")))
