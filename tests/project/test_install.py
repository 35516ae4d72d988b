"""The package runs outside the checkout. Its dependencies come from the tests' environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import COMMAND, ROOT
from tests.support.kernel import needs_compiler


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


def copied_source():
    source, built = Path("source").absolute(), shutil.ignore_patterns("__pycache__", "*.so")
    for name in ("stochexp_cli", "models"):
        shutil.copytree(ROOT / name, source / name, ignore=built)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    return source


@pytest.fixture(autouse=True)
def kernel_allowed(monkeypatch):
    monkeypatch.delenv("STOCHEXP_NO_KERNEL", raising=False)


@pytest.mark.parametrize(
    ("package", "compiler", "kernel"),
    [
        pytest.param(as_wheel, "cc", "(compiled kernel)", marks=needs_compiler),
        (as_git_url, "no-such-compiler", "(no compiled kernel: it was not built)"),
        (as_wheel, "false", "(no compiled kernel: it was not built)"),
    ],
)
def test_an_installed_copy_needs_no_checkout(monkeypatch, package, compiler, kernel):
    monkeypatch.setenv("CC", compiler)
    source, site = copied_source(), Path("site").absolute()
    pip("install", package(source), "--target", site)
    shutil.rmtree(source)

    installed, command = {"env": {**os.environ, "PYTHONPATH": str(site)}}, site / "bin" / "stochexp"
    where = "import stochexp_cli; print(stochexp_cli.__file__)"
    assert output(sys.executable, "-c", where, **installed).startswith(str(site))
    assert kernel in output(command, "--version", **installed)
    assert bool(list(Path().glob("dist/*-none-any.whl"))) == (compiler == "false")
    output(command, "models", "paper", "-o", "paper.yaml", **installed)
    assert "-a^8*b^6/100 * t^11" in output(
        command, "run", "paper.yaml", "-r4", "-oout", **installed
    )


@needs_compiler
def test_an_editable_copy_builds_in_place_and_never_loads_a_stale_build():
    pytest.importorskip("editables")
    source = copied_source()
    pip("install", "--editable", source, "--target", "site")

    def version(**more):
        return output(*COMMAND, "--version", env={**os.environ, "PYTHONPATH": str(source), **more})

    assert "(compiled kernel)" in version()
    assert "no compiled kernel: STOCHEXP_NO_KERNEL is set" in version(STOCHEXP_NO_KERNEL="1")
    (library,) = source.rglob("*.so")
    library.write_text("not a library")
    assert "no compiled kernel: it does not load" in version()
    with (library.parent / "c" / "walk.h").open("a") as header:
        header.write("\n")
    assert "no compiled kernel: its build is out of date" in version()
