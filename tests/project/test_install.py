"""The package runs outside the checkout. Its dependencies come from the tests' environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import ROOT


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def pip(*arguments):
    output(
        sys.executable, "-m", "pip", *arguments, "--no-deps", "--no-build-isolation", "--no-index"
    )


def as_wheel(source):
    pip("wheel", source, "--wheel-dir", "dist")
    return next(Path("dist").glob("*.whl"))


def as_git_url(source):
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        output("git", *identity, *step, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_an_installed_copy_needs_no_checkout(package):
    source, site = Path("source").absolute(), Path("site").absolute()
    for name in ("stochexp_cli", "models"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip("install", package(source), "--target", site)
    shutil.rmtree(source)

    installed, command = {"env": {**os.environ, "PYTHONPATH": str(site)}}, site / "bin" / "stochexp"
    where = "import stochexp_cli; print(stochexp_cli.__file__)"
    assert output(sys.executable, "-c", where, **installed).startswith(str(site))
    output(command, "models", "paper", "-o", "paper.yaml", **installed)
    assert "-a^8*b^6/100 * t^11" in output(
        command, "run", "paper.yaml", "-r4", "-oout", **installed
    )
