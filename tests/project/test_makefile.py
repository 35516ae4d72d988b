import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.commands import COMMAND, ROOT, equation, ok, terms_of, write


@pytest.fixture(autouse=True)
def checkout(in_empty_folder):
    shutil.copy(ROOT / "Makefile", ".")
    shutil.copytree(ROOT / "models", "models")
    os.symlink(ROOT / "stochexp_cli", "stochexp_cli")


def make(*arguments):
    """The stages that make ran."""
    environment = {name: value for name, value in os.environ.items() if "MAKE" not in name}
    command = ["make", f"STOCHEXP={shlex.join(COMMAND)}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return [line.split()[3] for line in done.stdout.splitlines() if " -m stochexp_cli " in line]


def test_file_rules_rebuild_only_what_is_stale():
    target = "out/paper/expectation.msgpack"
    stages = ["picard-q", "split-q", "substitute", "split-x", "instantiate", "expect"]
    assert make(target) == stages
    assert "676 words" in ok("verify", "out/paper/expansion.msgpack")
    assert make(target) == []
    Path("out/paper/x-monomials.msgpack").touch()
    assert make(target) == stages[-2:]
    assert make(target, "SIZE=--iterations 3") == stages
    assert "15 words" in ok("verify", "out/paper/expansion.msgpack")
    Path("models/paper.yaml").touch()
    assert make(target, "SIZE=--iterations 3", "--dry-run") == stages


def test_file_rules_suit_a_model_that_needs_a_truncation():
    make("out/cir/x-polynomials.msgpack")
    assert "length at most 5" in ok("verify", "out/cir/x-polynomials.msgpack")


def test_precompute_stores_each_degree_once():
    assert make("precompute", "DEGREES=1 2") == ["picard-q", "split-q"] * 2
    assert make("precompute", "DEGREES=1 2 3") == ["picard-q", "split-q"]
    assert "66 Q-monomials" in ok("verify", "out/q/dim1-r4/degree2.msgpack")


def test_demo():
    assert make("demo") == ["run"]
    assert "676 words" in ok("verify", "out/demo/expansion.msgpack")


def test_it_runs_from_a_folder_of_the_users_own_models_in_either_basis(tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    monkeypatch.chdir(tmp_path / "mine")
    model = equation("a*y*dt + b*y^2*dW", calculus="ito")
    job = ["-f", ROOT / "Makefile", "out/model/expansion.msgpack", "SIZE=--max-length 3"]
    for basis in ("stratonovich", "ito"):
        assert make(*job, f"BASIS={basis}")[-1] == "instantiate"
        ok("run", model, "--max-length", 3, "--basis", basis, "--method", "direct", "-o", "run")
        assert terms_of(job[2]) == terms_of("run/expansion.msgpack")
    assert make(*job, "BASIS=ito") == []


def test_an_existing_environment_keeps_its_python():
    Path("pyproject.toml").touch()
    Path(".venv/bin").mkdir(parents=True)
    for name in (".venv/bin/python", "other"):
        Path(write(f'#!/bin/sh\necho "{name} $*" >> log\n', name)).chmod(0o755)
    make(".venv/with-nothing", "PYTHON=./other")
    assert Path("log").read_text() == ".venv/bin/python -m pip install --quiet --editable .\n"
