"""Running stochexp, in this process for speed or in its own, and reading what it prints."""

import json
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner

from stochexp_cli.cli.main import cli

ROOT = Path(__file__).resolve().parents[2]
COMMAND = (sys.executable, "-m", "stochexp_cli")
EXPANSION = "out/expansion.msgpack"
EXPECTATION = "out/expectation.msgpack"


def bundled(name):
    return str(ROOT / "models" / f"{name}.yaml")


def write(text, name="model.yaml"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def equation(side, initial="y0", calculus="stratonovich", more=""):
    """A model file with one state, whose equation is on line 4."""
    return write(
        f"calculus: {calculus}\ninitial: {{y: {initial}}}\nequations:\n  dy: {side}\n{more}"
    )


def invoke(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def ok(*arguments):
    result = invoke(*arguments)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def refused(*arguments):
    """The message of a command that ends as bad input must: status 2, no result, no traceback."""
    result = invoke(*arguments)
    assert (result.exit_code, result.stdout) == (2, ""), result.stderr
    assert "Traceback" not in result.stderr
    assert result.stderr.count("Error:") == 1
    return result.stderr


def as_json(*arguments):
    return json.loads(ok(*arguments, "--format", "json"))


def settings(**values):
    return [part for name, value in values.items() for part in ("--set", f"{name}={value}")]


def terms_of(file, *options):
    """{(state, word): coefficient}"""
    terms = as_json("show", file, *options)["terms"]
    return {(term["state"], tuple(term["word"])): term["coefficient"] for term in terms}


def expand(model, *options):
    ok("run", model, "-o", "out", *options)
    return terms_of(EXPANSION)


def process(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options
    )


def contents(folder):
    """Everything in a folder, hidden files too."""
    return {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes()
        for path in Path(folder).rglob("*")
    }
