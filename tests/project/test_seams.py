"""A method is added by adding its file, as docs/architecture.md says."""

import sys
from math import exp

import pytest

import stochexp_cli as sx
from stochexp_cli.estimation import methods as fit_methods
from stochexp_cli.expectations.values import methods as value_methods
from tests.support.commands import write
from tests.support.equations import model

DOUBLING = """
from stochexp_cli.expectations.values.problem import Cell, Method
from stochexp_cli.symbolic.balls import to_float

class Doubling(Method):
    rank = 15

    def solve(self, problem, times):
        return [Cell(2.0, 0.0, "added") if to_float(t) == 1 else None for t in times]

METHOD = Doubling()
"""
RENAMED = """
from copy import copy
from stochexp_cli.estimation.methods import gaussian

METHOD = copy(gaussian.METHOD)
METHOD.rank = 99
"""


@pytest.fixture
def add_method(tmp_path, monkeypatch):
    def add(package, text):
        (folder := tmp_path / "methods").mkdir()
        write(text, folder / "added.py")
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(folder)])

    yield add
    for package in (value_methods, fit_methods):
        sys.modules.pop(f"{package.__name__}.added", None)


def test_a_method_of_at_takes_its_turn_and_leaves_the_rest(add_method):
    add_method(value_methods, DOUBLING)
    result = sx.moments(model("dy: -y*dt + dW", "y: 1"), "y", at=[1, 2])
    assert result.methods["y"] == ["added", "closed form"]
    assert list(result["y"]) == pytest.approx([2, exp(-2)])


def test_a_method_of_fit_is_called_by_its_files_name(add_method):
    add_method(fit_methods, RENAMED)
    result = sx.fit(
        model("dy: s*dW", "y: 0"), {"t": range(5), "y": [0, 1, 6, 5, 2]}, method="added"
    )
    assert result.method == "added" and result["s"] == pytest.approx(3, rel=1e-4)
