"""Bad model files: one message with the place and the cause, and nothing written."""

import os

import pytest

from tests.support.commands import equation, ok, refused, write

TWO_DRIVERS = "equations:\n  dy: dW1 + dW2\n"
THREE_DRIVERS = "equations:\n  dy: dW1 + dW2 + dW3\n"
ALIASES = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


def message_for(model):
    message = refused("run", model, "--max-length", 2, "-o", "out")
    assert os.listdir() == [model]
    return message


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("equation:\n  dy: dt", 1, "Did you mean 'equations'"),
        ("equations:\n  dy: dt\n  dy: dW", 3, "line 2 and line 3"),
        ("name: a\nequations:\n  dy: dt\nNAME: b", 4, "line 1 and line 4"),
        ("q_rules:\n  Q[0]: j[0]\n  q[ 0 ]: j[1]", 3, "line 2 and line 3"),
        ("equations:\n  dy: y*dW", 2, "readings of this equation differ"),
        ("calculus: ito\nequations:\n  dy: y ∘ dW", 3, "∘ marks a Stratonovich"),
        ("calculus: itto\nequations:\n  dy: dt", 1, "Did you mean 'ito'"),
        ("equations:\n  dy: dt*dW", 2, "two differentials"),
        ("equations:\n  dy: dt + y", 2, "no differential"),
        ("equations:\n  dy: ydt", 2, "write y*dt"),
        ("equations:\n  dy: sqrt(dt)", 2, "a differential cannot stand"),
        ("equations:\n  dy: a(1-y)*dt", 2, "list a under 'parameters'"),
        ("equations:\n  dy: dW[1] + dW[2]", 2, "dW1, dW2"),
        ("equations:\n  dy: y(t - tau)*dt", 2, "only known at time t"),
        ("initial: y(0)\nequations:\n  dy: dt", 1, "only known at time t"),
        ("parameters: [k]\nequations:\n  dy: k[2]*dt", 3, "k_2"),
        ("equations:\n  dy: sin(ωt)*dt", 2, "ω*t"),
        ("equations:\n  dy: exp(-kt)*dt", 2, "k*t"),
        ("equations:\n  dy: μy*dt", 2, "μ*y"),
        ("equations:\n  dy: yⁿ*dt", 2, "Write a power with ^"),
        ("equations:\n  dx1: dt\n  dx2: x₁*dt", 3, "another spelling of 'x1'"),
        ("initial: y0\nequations:\n  dy: y₀*dt", 3, "another spelling of 'y0'"),
        ("initial: 1\nparameters: [a]\nequations:\n  dy: y_0*dt", 4, "no state starts at 'y_0'"),
        ("parameters: [s]\nequations:\n  dy: s(y)*dt", 3, "s is a constant"),
        ("equations:\n  dy: dW1 + dW2 + dB\ncorrelation: [[1]]", 3, "order of these drivers"),
        ("equations:\n  dy: a dt + σy dW", 2, "σ*y"),
        ("equations:\n  dy: dW1 + dW_1", 2, "two spellings"),
        ("parameters: [sigma]\nequations:\n  dy: sigam*dW", 3, "Did you mean 'sigma'"),
        ("parameters: {a: b, b: a}\nequations:\n  dy: a*dt", 1, "in terms of itself"),
        ("initial: {x: 0}\nequations:\n  dy: dt", 1, "'x' is not a state"),
        ("initial: {y: 0,5}\nequations:\n  dy: dt", 1, "decimal point"),
        ("initial: {y: t}\nequations:\n  dy: dt", 1, "cannot depend on 't'"),
        ("equations:\n  dt: dW", 2, "reserved"),
        ("equations:\n  dy: dt\nq_rules:\n  Q[0]: j[0]", 3, "not both"),
        ("calculus: ito\nq_rules:\n  Q[0]: j[0]", 1, "Q rules are Stratonovich"),
        ("q_rules:\n  Q[0,1]: j[0]", 2, "one index for each state"),
        ("q_rules:\n  Q[0]: j[0,1]", 2, "single drivers"),
        ("q_rules:\n  Q[1]: y*j[0]", 2, "is a state"),
        ("equations:\n\tdx: dt\n  dy: dt", 3, "tabs and spaces"),
        ("name: !!python/object/apply:os.mkdir [made]", 1, "tags"),
        (TWO_DRIVERS + "correlation: [[4,1],[1,1]]", 3, "must be 1"),
        (TWO_DRIVERS + "correlation: [[1,0.5],[0.4,1]]", 3, "symmetric"),
        (TWO_DRIVERS + "correlation: [[1]]", 3, "2 by 2"),
        (TWO_DRIVERS + "correlation: [[1,2],[2,1]]", 3, "semi-definite"),
        (THREE_DRIVERS + "correlation: [[1,.9,-.9],[.9,1,.9],[-.9,.9,1]]", 3, "semi-definite"),
        (THREE_DRIVERS + "correlation: [[1,1,0],[1,1,.1],[0,.1,1]]", 3, "semi-definite"),
    ],
)
def test_the_line_and_the_cause_are_named(text, line, cause):
    message = message_for(write(text))
    assert f"model.yaml, line {line}: " in message
    assert cause in message


def test_a_singular_correlation_is_allowed():
    model = write(THREE_DRIVERS + "correlation: [[1,1,0],[1,1,0],[0,0,1]]")
    assert "+5 * t" in ok("moments", model, "--of", "var(y)", "--order", 1)


@pytest.mark.parametrize(
    "factor",
    [
        "9^9^9^9",
        "(a+b+c+d)^5000",
        "(" * 9000 + "y" + ")" * 9000,
        "sin(" * 90 + "y" + ")" * 90,
        "((y^9999)^9999)^9999",
        "1e999999999",
        "(10^9999)^9999",
        "*".join(f"(a{i}+b{i})" for i in range(40)),
        "1+" * 60_000 + "1",
    ],
    ids=lambda factor: factor[:20],
)
def test_expressions_past_the_limits(factor):
    message = message_for(equation(f"({factor})*dt"))
    assert "line 4" in message
    assert "limit" in message or "too deeply" in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("#" * 2_000_000, "limit"),
        ("a0: &a0 [x]\n" + ALIASES, "counting aliases"),
        ("name: " + "[" * 9000, "limit of 20 levels"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_files_past_the_limits(content, cause):
    assert cause in message_for(write(content))


def test_a_huge_degree_needs_a_truncation():
    assert "--max-length" in refused("run", equation("y^9999*dt"), "-r", 2, "-o", "out")


def test_a_missing_file():
    assert "absent.yaml: cannot be read" in refused("plan", "absent.yaml", "-r", 2)
