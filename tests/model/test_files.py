"""Model files as people save and spell them."""

import pytest

from tests.support.commands import as_json, equation, expand, ok, write

CLEAN = """# Itô growth
calculus: ito
initial: {y: y0}
parameters: [a, b, y0]
equations:
  dy: a·(1 - y)*dt + b*y²*dW
"""
# Two iterations of dy = (a - a y - b^2 y^3) dt + b y^2 ∘ dW, by hand
COEFFICIENTS = {(1,): "b*y0**2", (1, 1): "2*b**2*y0**3", (1, 1, 1): "2*b**3*y0**4"}
SAVED = {
    "utf-8": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace("  dy: ", "\tdy:\t").encode(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "letter case": CLEAN.replace("calculus: ito", "CALCULUS: Itô").replace("equ", "Equ").encode(),
    "fenced": f"```yaml\n{CLEAN}```".encode(),
    "full width": CLEAN.replace(": ito", "： ｉｔｏ").encode(),
    "smart quotes": CLEAN.replace("ito", "“ito”").encode(),
    "juxtaposed": CLEAN.replace("a·(1 - y)*dt + b*y²*dW", "a(1−y) dt + b y^2 dW_t").encode(),
    "with time": CLEAN.replace("dy:", "dy_t:").replace("y²", "y_t^2").encode(),
    "equals sign": CLEAN.replace("dy:", "dy =").encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_form_gives_the_result_of_the_clean_file(name):
    terms = expand(write(SAVED[name]), "-r", 2)
    assert {word: terms["y", word] for word in COEFFICIENTS} == COEFFICIENTS
    assert terms == expand(write(CLEAN), "-r", 2)


@pytest.mark.parametrize("page", ["cp1253", "cp932", "gbk", "cp949", "cp950", "utf-8"])
def test_greek_names_in_each_code_page_that_has_them(page):
    model = write("equations:\n  dy: σ*dW + μ*dt".encode(page) + b"  # a stray \xe9")
    assert expand(model, "-r", 1) == {("y", (0,)): "μ", ("y", (1,)): "σ"}


def test_the_circle_says_stratonovich():
    circled = expand(write("initial: {y: y0}\nequations:\n  dy: b y^2 ∘ dW"), "-r", 2)
    assert {word: c for (_, word), c in circled.items()} == COEFFICIENTS


def test_the_papers_own_spelling_of_rules():
    model = write("Q_Rules:\n  q[0]: a*(1-y0)j[{0}] + b y0^2 j[{1}]")
    assert expand(model, "-r", 1) == {("y", (0,)): "-a*y0 + a", ("y", (1,)): "b*y0**2"}


def test_names_that_yaml_or_python_would_take_for_something_else():
    model = write(
        "initial: {NO: 0, on: 0, y: 0, n: 0}\nequations:\n"
        "  dNO: lambda*dt\n  don: E*I*dt\n  dy: T*dt\n  dn: yes*dt"
    )
    found = {state: c for (state, _), c in expand(model, "-r", 1).items()}
    assert found == {"NO": "lambda", "on": "E*I", "y": "T", "n": "yes"}


def test_names_are_case_sensitive_and_a_state_starts_at_its_own_symbol():
    model = write("equations:\n  dy: k*y*dt - K*y*dt")
    assert expand(model, "-r", 1) == {("y", (0,)): "-K*y_0 + k*y_0"}


def test_parameters_with_values_and_named_drivers():
    more = "drivers: [X2, X1]\nparameters: {a: 0.1, b: , c: 2*a*b}"
    model = equation("a*dX1 + c*dX2", initial=0, more=more)
    assert expand(model, "-r", 1) == {("y", (1,)): "b/5", ("y", (2,)): "1/10"}


def test_every_bundled_model_can_be_written_out_and_run():
    names = [line.split()[0] for line in ok("models").splitlines()]
    assert {"paper", "lorenz", "sir", "heston", "sabr", "pendulum"} < set(names)
    for name in names:
        ok("models", name, "-o", f"{name}.yaml")
        assert as_json("run", f"{name}.yaml", "--max-order", 2, "-o", "out")["exact_through"] == 2
