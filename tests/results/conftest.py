import pytest

from tests.support.commands import ok, write

AWKWARD = r"""
name: "*/ #include <none> ??/ *) \\end{align*} \" coding: rot13"
description: "one\nraise SystemExit(3) /* (* \u2028 100% \\"
calculus: stratonovich
initial: {double: x_1, E: x1}
equations:
  ddouble: (lambda*E + σ^2/sigma + np*out)*dt + sqrt(2*I)*atan(double)*dW
  dE: (exp(-N*t)*E^pow + pi*j/(1 + integrals))*dt + log(v)*dW
"""


@pytest.fixture
def awkward():
    """Leaves in out/ a run whose names and text mean something in some target language."""
    ok("run", write(AWKWARD), "--max-order", 2, "-o", "out")


@pytest.fixture
def zero():
    ok("run", write("calculus: ito\ninitial: 0\nequations:\n  dy: y*dW"), "-r", 3, "-o", "out")
