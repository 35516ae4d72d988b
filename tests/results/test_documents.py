"""LaTeX, the Wolfram Language and CSV."""

import csv
import io
import re
import shutil
import subprocess

import pytest
import sympy
from sympy.parsing.mathematica import parse_mathematica

from tests.support.commands import (
    EXPANSION,
    EXPECTATION,
    as_json,
    bundled,
    expand,
    ok,
    terms_of,
    write,
)
from tests.support.expressions import at_a_point, in_sympy, same

SERIES = ("moments", bundled("cir"), "--of", "var(y)", "--order", 2)


def rules(*command):
    """Wolfram rules "label" -> value, with labels as symbols, since sympy's parser has no text."""
    text = ok(*command, "--format", "mathematica")
    assert text.isascii()
    renamed = dict(re.findall(r"(\w+) is written (\w+)", text))
    code = re.sub(r'"[^"\n]*" ->', "label ->", text).replace("\n", " ")
    # These names are plain there, but sympy's parser takes them for Python's.
    code = re.sub(r"\b(lambda|pow)\b", r"my\1", code)
    return [rule.args[1] for rule in parse_mathematica(code)], renamed


def test_mathematica_has_the_papers_notation():
    ok("run", bundled("logistic"), "-r", 2, "-o", "out")
    (parsed,), renamed = rules("show", EXPANSION)
    j = sympy.Function("j")
    expected = sum(
        in_sympy(c) * j(sympy.Tuple(*word)) for (_, word), c in terms_of(EXPANSION).items()
    )
    assert renamed == {"K": "pK"}
    assert same(parsed.subs("pK", "K"), expected)


def test_mathematica_keeps_awkward_names_apart(awkward):
    parsed, renamed = rules("show", EXPECTATION)
    mean = as_json("show", EXPECTATION)
    assert {"I", "N", "j", "x_1"} < renamed.keys()
    renamed["σ"] = renamed.pop("03c3")  # its code point
    back = {sympy.Symbol(new): sympy.Symbol(old) for old, new in renamed.items()}
    for value, text in zip(parsed, mean["values"].values(), strict=True):
        expected = in_sympy(re.sub(r"\b(lambda|pow)\b", r"my\1", text))
        assert abs(at_a_point(value.xreplace(back) - expected)) < 1e-30


def test_latex_typesets_names_and_breaks_lines(symbolic_run):
    text = ok(*SERIES, "--format", "latex")
    assert r"\operatorname{Var}\left[y\right] &= \sigma^{2} y_{0}\,t" in text
    assert "O(t^{3})" in text
    lines = ok("show", symbolic_run / "expectation.msgpack", "--format", "latex").splitlines()
    assert len(lines) > 30
    assert max(map(len, lines)) < 300


def test_latex_and_csv_show_what_qualifies_a_result():
    iterate = ("moments", bundled("paper"), "--of=y^2", "-r", 2)
    assert r"\left(\Delta y\right)^{2}\right] &\approx" in ok(*iterate, "--format", "latex")
    assert rows(*iterate)[0]["quantity"] == "E[y^2] of increments"


def test_latex_keeps_users_text_in_comments(awkward):
    lines = ok("show", EXPANSION, "--format", "latex").splitlines()
    assert all(line[0] == "%" for line in lines if "rot13" in line or "SystemExit" in line)
    body = "".join(line for line in lines if line[0] != "%")
    assert body.isascii()
    assert all(name in body for name in (r"\lambda", r"\sigma'", r"\mathit{double}", "x_{1}'"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs a TeX installation")
def test_latex_compiles_within_the_margins(awkward, symbolic_run):
    files = [EXPANSION, EXPECTATION, symbolic_run / "expectation.msgpack"]
    body = "".join(ok("show", file, "--format", "latex") for file in files)
    write(
        r"\documentclass{article}\usepackage{amsmath}\begin{document}"
        f"\n{body}"
        r"\end{document}",
        "a.tex",
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-600:]
    assert b"Overfull" not in done.stdout


def rows(*command):
    return list(csv.DictReader(io.StringIO(ok(*command, "--format", "csv").lstrip("\ufeff"))))


def test_csv_cells_are_never_numbers_dates_or_formulas():
    ok("run", write("initial: 0\nequations:\n  dy: (1/2 - a*y)*dt - 3*dW"), "-r", 2, "-o", "out")
    assert [list(row.values())[:3] for row in rows("show", EXPANSION)] == [
        ["y", "J[0]", "((1/2))"],
        ["y", "J[1]", "((-3))"],
        ["y", "J[0,0]", "(-a/2)"],
        ["y", "J[1,0]", "(3*a)"],
    ]
    (row,) = rows("moments", "model.yaml", "--of=-y", "--order", 1)
    assert row == {"quantity": "E[-y]", "power": "1", "coefficient": "((-1/2))", "exact": "yes"}


def test_csv_calls_final_only_what_more_iterations_leave_alone():
    true = expand(bundled("paper_symbolic"), "--max-length", 4)
    ok("run", bundled("paper_symbolic"), "-r", 2, "-o", "out")
    for row, (key, coefficient) in zip(
        rows("show", EXPANSION), terms_of(EXPANSION).items(), strict=True
    ):
        assert row["final"] == ("yes" if coefficient == true[key] else "no")


def test_the_zero_expansion_is_valid_in_each_format(zero):
    assert rows("show", EXPANSION) == as_json("show", EXPANSION)["terms"] == []
    assert rules("show", EXPANSION)[0] == rules("show", EXPECTATION)[0] == [0]
    assert "&= 0\n" in ok("show", EXPANSION, "--format", "latex")
    assert ok("show", EXPANSION).endswith("=\n  0\n")
