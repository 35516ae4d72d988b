"""What a release promised still holds. Its record is never rewritten; more may be added."""

import json
import re
from contextlib import chdir
from fractions import Fraction
from pathlib import Path

import pytest

from tests.release import python_surface, surface
from tests.support.expressions import same

RECORDS = {
    file.stem: json.loads(file.read_text("utf-8"))
    for file in sorted(Path(__file__).parent.glob("*.json"))
}
# Sampled figures, errors and the choice of a method: their keys are promised, their values are not.
UNPROMISED = re.compile(
    r"/(monte_carlo/(steps|means|margins|bias_above_noise_from)|leaves_band|disk_bytes"
    r"|errors?|methods?|source)(/|$)|fit.*/order$"
)
# This default is now the model's start, which is 0 for every model of those releases.
MODELS_START = re.compile(r"start.time/default$")
# Relative tolerances. `--at` aims for 1e-6. A fit may move by a tenth of a standard error.
FIT = r"^(sx\.)?fit"
TOLERANCES = {r"--at |at=\[": 3e-6, r"/(log_likelihood|aic|bic)$": 5e-5, FIT: 2e-2, "": 1e-12}


def entries(section):
    """What all the releases recorded, without repeats."""
    found = {
        json.dumps([key, value]): pytest.param(key, value, id=key)
        for record in reversed(RECORDS.values())
        for key, value in record.get(section, {}).items()
    }
    return list(found.values())


def _errors_of(result, key):
    errors = result.get("errors")
    return errors and {"values": errors, "by key": errors.get("dict")}.get(key)


def check(old, new, place, errors=None):
    """`errors` is shaped like `old`. A value may move by the error that was stated for it."""
    if isinstance(old, dict):
        for key, value in old.items():
            if MODELS_START.search(f"{place}/{key}"):
                continue
            assert key in new, f"{place}/{key} is gone"
            own = errors.get(key) if errors else _errors_of(old, key)
            check(value, new[key], f"{place}/{key}", own)
    elif isinstance(old, list):
        assert len(old) == len(new), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            check(*pair, f"{place}/{index}", errors and errors[index])
    elif UNPROMISED.search(place):
        return
    elif isinstance(old, float):
        tolerance = next(size for key, size in TOLERANCES.items() if re.search(key, place))
        # With no moments to spare J is 0, to within where the search stops.
        zero = 1e-8 if place.endswith("/j_statistic") else 1e-12
        assert new == pytest.approx(old, rel=tolerance, abs=errors or zero), place
    elif re.match(f"{FIT}.*/sympy$", place):
        check(float(Fraction(old)), float(Fraction(new)), f"{place}/value")
    elif old != new:
        assert isinstance(old, str) and isinstance(new, str), place
        assert same(*(text.replace("lambda", "lambda_") for text in (old, new))), place


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(path := tmp_path_factory.mktemp("release")):
        surface.set_up()
    return path


@pytest.mark.parametrize("release", RECORDS)
def test_commands_and_options(release):
    check(RECORDS[release]["options"], surface.options(), "")


@pytest.mark.parametrize("release", RECORDS)
def test_names_of_models_and_files(folder, release):
    with chdir(folder):
        check(RECORDS[release]["names"], surface.names(), "")


@pytest.mark.parametrize(("line", "result"), entries("printed"))
def test_results(folder, line, result):
    with chdir(folder):
        check(result, surface.printed(line), line)


@pytest.mark.parametrize(("line", "status"), entries("status"))
def test_exit_statuses(folder, line, status):
    with chdir(folder):
        assert surface.status(line) == status


@pytest.mark.parametrize(("line", "words"), entries("made"))
def test_make_targets_and_variables(line, words):
    check(words, surface.made(line), "")


@pytest.mark.parametrize(("key", "columns"), entries("simulate"))
def test_the_columns_of_paths(folder, key, columns):
    with chdir(folder):
        assert surface.simulated_columns() == columns


@pytest.mark.parametrize(("name", "signature"), entries("signatures"))
def test_python_names(name, signature):
    now = python_surface.signatures()[name]
    check(signature, now, name)
    assert all("default" in now[added] for added in now.keys() - signature.keys())


@pytest.mark.parametrize(("code", "result"), entries("returned"))
def test_python_results(folder, code, result):
    with chdir(folder):
        check(result, python_surface.returned(code), code)


@pytest.mark.parametrize("new", [{}, {"a": ["x + 2"]}, {"a": []}, {"a": [1]}])
def test_a_break_is_noticed(new):
    check({"a": ["x + 1"]}, {"a": ["1 + x"], "b": 0}, "")
    with pytest.raises(AssertionError):
        check({"a": ["x + 1"]}, new, "")
