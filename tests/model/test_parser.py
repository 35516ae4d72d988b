import contextlib

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stochexp_cli.errors import InputError
from stochexp_cli.model.loading import parse_model
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import Scope
from stochexp_cli.symbolic.printing import Printer, show
from tests.support.expressions import in_sympy, same


def read(text):
    return parse(text, Scope(states=("y",)))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("3^2*y^2", "9*y**2"),
        ("-y^2", "-(y**2)"),
        ("2^3^2", "512"),
        ("2^-2", "1/4"),
        ("y**2.0", "y**2"),
        ("a/b/c", "a/(b*c)"),
        ("a/b*c", "(a*c)/b"),
        ("a - b - c", "a - (b + c)"),
        ("a*-b", "-a*b"),
        ("0.1*y + 0.2*y - 0.3*y", "0"),
        ("1e-3", "1/1000"),
        ("1.5E+2", "150"),
        (".5", "1/2"),
        ("010", "10"),
        ("I*I", "I**2"),
        ("beta*S*I/N - gamma*I + E + Q", "beta*S*I/N - gamma*I + E + Q"),
        ("2y", "2*y"),
        ("b y^2", "b*y**2"),
        ("2(1+y)(1-y)", "2 - 2*y**2"),
        ("a·b × c − 1", "a*b*c - 1"),
        ("y² + y⁻¹", "y**2 + 1/y"),
        ("√y + √(2a)", "sqrt(y) + sqrt(2*a)"),
        ("½ σ² y", "σ**2*y/2"),
        ("π*y_t + y₀ + x_{1}", "pi*y + y_0 + x_1"),
        ("y(1 - y/K) + y[t] + xᵢ", "2*y - y**2/K + x_i"),
        ("y^{1/2}", "sqrt(y)"),
    ],
)
def test_what_people_type(written, meant):
    assert same(Printer("**")(read(written)), meant)


@pytest.mark.parametrize(
    ("written", "column", "advice"),
    [
        ("1/2y", 3, "1/(2*y)"),
        ("a/b c", 4, "divides or multiplies"),
        ("0,5*y", 1, "0.5"),
        ("a + f(y)", 4, "not a known function"),
        ("sqr(y)", 0, "Did you mean 'sqrt'"),
        ("y^2a", 3, "x^(2*y)"),
        ("√y^2", 2, "under the root"),
        ("sin y", 0, "sin(x)"),
        ("y 2", 2, "Put * or ^"),
        ("\\sigma*y", 0, "LaTeX"),
        ("(1 + y", 6, "expected ')'"),
        ("1/(y - y)", 2, "division by zero"),
        ("sqrt(-1)", 0, "not real"),
        ("__import__('os')", 0, "unexpected"),
    ],
)
def test_what_is_unclear_is_shown_in_place(written, column, advice):
    with pytest.raises(InputError) as caught:
        read(written)
    message, excerpt, caret = str(caught.value).split("\n")
    assert advice in message
    assert (excerpt, caret) == (f"    {written}", f"    {' ' * column}^")


expressions = st.recursive(
    st.sampled_from(["a", "y", "σ", "x_1", "E", "pi", "1", "2", "12", "(3/2)", "(-1)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("({})**({})".format, inner, st.sampled_from(["2", "-1", "1/2", "-3/2", "a"]))
        | st.builds("{}({})".format, st.sampled_from(["exp", "log", "sin", "cosh", "sqrt"]), inner)
    ),
    max_leaves=7,
)


def defined(text):
    try:
        return read(text)
    except InputError:
        return assume(False)


@settings(max_examples=500)
@given(expressions)
def test_printing_then_parsing_is_the_identity(text):
    expr = defined(text)
    assert read(show(expr)) == expr


@settings(max_examples=200)
@given(expressions, st.sampled_from([1, -1]))
def test_parsing_keeps_the_value(text, sign):
    written, printed = in_sympy(text), in_sympy(Printer("**")(defined(text)))
    point = {s: sympy.Float(sign * ord(s.name[0]) % 17 - 8.3, 50) / 9 for s in written.free_symbols}
    expected = written.xreplace(point).evalf(30)
    assume(expected.is_real and abs(expected) < 1e30)
    found = printed.xreplace(point).xreplace(dict.fromkeys(printed.free_symbols, 1)).evalf(30)
    assume(found.is_real)
    assert abs(found - expected) <= 1e-15 * (1 + abs(expected))


pieces = st.sampled_from(
    [*"+-*/^()[]{}.,:∘√²·_ 0129eajyt\n#&'\"", "dt", "dW", "j[0]", "sin(", "log", "Q[1]", "  "]
)
noise = st.text(max_size=30) | st.lists(pieces, max_size=14).map("".join)


@settings(max_examples=1500)
@given(
    st.sampled_from(
        [
            "{}",
            "equations:\n  dy: {}",
            "equations:\n  dy: ({})*dt",
            "equations:\n  {}: dt",
            "q_rules:\n  Q[0]: {}",
            "q_rules:\n  {}",
            *(
                f"equations:\n  dy: dW\n{key}: {{}}"
                for key in ("initial", "parameters", "drivers", "correlation", "calculus")
            ),
        ]
    ),
    noise,
)
def test_any_text_gives_a_model_or_our_own_error(frame, text):
    with contextlib.suppress(InputError):
        assert parse_model(frame.format(text)).states
