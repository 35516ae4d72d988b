"""What a release promised still holds. Its record is never rewritten; more may be added."""

import json
import re
from contextlib import chdir
from pathlib import Path

import pytest

from tests.release import surface
from tests.support.expressions import same

RECORD = json.loads(Path(__file__).with_name("1.0.0.json").read_text("utf-8"))
# Sampled or estimated figures: their keys are promised, their values are not.
ESTIMATES = re.compile(
    r".*/(monte_carlo/(steps|means|margins|bias_above_noise_from)|leaves_band|disk_bytes)(/\w+)?"
)


def check(old, new, place):
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place}/{key} is gone"
            check(value, new[key], f"{place}/{key}")
    elif isinstance(old, list):
        assert len(old) == len(new), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            check(*pair, f"{place}/{index}")
    elif isinstance(old, float) and not ESTIMATES.fullmatch(place):
        assert new == pytest.approx(old, rel=1e-12), place
    elif old != new and not ESTIMATES.fullmatch(place):
        assert isinstance(old, str) and isinstance(new, str), place
        assert same(*(text.replace("lambda", "lambda_") for text in (old, new))), place


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(path := tmp_path_factory.mktemp("release")):
        surface.set_up()
    return path


def test_commands_and_options():
    check(RECORD["options"], surface.options(), "")


def test_names_of_models_and_files(folder):
    with chdir(folder):
        check(RECORD["names"], surface.names(), "")


@pytest.mark.parametrize("line", RECORD["printed"])
def test_results(folder, line):
    with chdir(folder):
        check(RECORD["printed"][line], surface.printed(line), "")


@pytest.mark.parametrize("line", RECORD["status"])
def test_exit_statuses(folder, line):
    with chdir(folder):
        assert surface.status(line) == RECORD["status"][line]


@pytest.mark.parametrize("line", RECORD["made"])
def test_make_targets_and_variables(line):
    check(RECORD["made"][line], surface.made(line), "")


@pytest.mark.parametrize("new", [{}, {"a": ["x + 2"]}, {"a": []}, {"a": [1]}])
def test_a_break_is_noticed(new):
    check({"a": ["x + 1"]}, {"a": ["1 + x"], "b": 0}, "")
    with pytest.raises(AssertionError):
        check({"a": ["x + 1"]}, new, "")
