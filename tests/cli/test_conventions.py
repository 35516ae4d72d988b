import os
import pty
import shlex
import subprocess
import sys
import termios
from contextlib import suppress

import pytest

from stochexp_cli.cli.main import cli
from stochexp_cli.results.formats import FORMATS
from tests.support.commands import COMMAND, bundled, invoke, ok, process, refused

JOB = ("run", bundled("paper"), "-r", "3", "-o", "out")
COMMANDS = [
    [],
    *([name] for name in cli.commands),
    *(["word", n] for n in cli.commands["word"].commands),
]


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_every_help_has_an_example(command):
    _, _, examples = ok(*command, "--help").partition("Example")
    assert " ".join(["stochexp", *command]) in examples


@pytest.mark.parametrize("arguments", [["--help"], JOB], ids=["help", "run"])
def test_heavy_libraries_are_not_imported(arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in report.splitlines()}
    assert "click" in imported
    assert not imported & {"sympy", "dask", "distributed", "numpy", "matplotlib"}


def test_results_and_messages_use_separate_streams():
    loud, quiet = process(*JOB), process(*JOB, "--quiet")
    assert (quiet.stdout, quiet.stderr) == (loud.stdout, "")
    assert "instantiate: 15 words\n" in loud.stderr
    assert "%|" not in loud.stderr


def test_bars_are_drawn_on_a_terminal():
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([*COMMAND, *JOB], stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    os.close(terminal)
    drawn = b""
    with suppress(OSError):  # how Linux ends a terminal's output
        while part := os.read(screen, 4096):
            drawn += part
    assert b"instantiate:   0%|" in drawn


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full", ">&-"])
def test_a_job_outlives_its_log(redirection):
    done = subprocess.run(
        f"{shlex.join([*COMMAND, *JOB])} {redirection}", shell=True, capture_output=True
    )
    assert (done.returncode, b"iterates" in done.stdout) == (0, False)
    assert ": ok: " in ok("verify", "out/expectation.msgpack")


def test_crons_ascii_locale_does_not_matter():
    ok(*JOB)
    environment = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "Q0 ▷ Q1" in process("show", "out/q-monomials.msgpack", env=environment).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", bundled("paper"), "-o", "out"], "say how far to go"),
        ([*JOB, "--max-order", "1,5"], "1.5"),
        ([*JOB, "--set", "c=1"], "no symbol 'c'"),
        (["picard-q", "-r", 2, "-o", "a"], "either --degree"),
        (["picard-q", "--degree", 2, "-r", 2, "-o", "."], "a folder"),
        ([*JOB[:-1], ""], "cannot be used"),
        (["moments", bundled("gbm"), "--of=y", "--order=1", "-o", "mean.tex"], "use > mean.tex"),
        (["show", "absent"], "cannot be read"),
        (["models", "hestn"], "Did you mean 'heston'"),
    ],
)
def test_bad_usage(arguments, cause):
    assert cause in refused(*arguments)
    assert os.listdir() == []


@pytest.mark.parametrize("name", FORMATS)
def test_every_mean_says_that_the_drivers_are_brownian(name):
    assert "brownian" in invoke(*JOB, "--format", name).output.lower()
    assert "Brownian" in invoke("word", "expect", "1,1").stderr


def test_shell_completion():
    words = {"COMP_WORDS": "stochexp mom", "COMP_CWORD": "1"}
    done = process(env={**os.environ, **words, "_STOCHEXP_COMPLETE": "bash_complete"})
    assert done.stdout == "plain,moments\n"
