"""What a command holds while it runs: its workers, its input and its output."""

import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import click

from stochexp_cli.artifacts.artifact import STANDARD_STREAM, Artifact, open_artifact
from stochexp_cli.artifacts.container import check_replaceable
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.workspace import Workspace
from stochexp_cli.cli.options import remembered, reporter
from stochexp_cli.errors import InputError
from stochexp_cli.execution.engine import Engine
from stochexp_cli.execution.executors import Executor, LocalExecutor, usable_cores
from stochexp_cli.pipeline.steps import Steps

_TEXT_SUFFIXES = (".txt", ".json", ".tex", ".m", ".wl", ".csv", ".py", ".c")


def open_steps(reuse: bool = False) -> Steps:
    """The stages, on the workers that the options ask for, until the command ends."""
    executor: Executor
    if address := remembered("scheduler"):
        from stochexp_cli.execution.cluster import ClusterExecutor

        executor = ClusterExecutor(address, reporter())
    else:
        executor = LocalExecutor(remembered("jobs") or usable_cores())
    click.get_current_context().with_resource(closing(executor))
    return Steps(Engine(executor, reporter()), not remembered("no_limit"), reuse)


def open_input(name: str, kind: Kind | None = None) -> Artifact:
    if name == STANDARD_STREAM and sys.stdin.isatty():
        raise InputError("- reads an artifact from a pipe, but standard input is a terminal.")
    artifact = click.get_current_context().with_resource(open_artifact(name))
    if kind is not None:
        artifact.require(kind)
    return artifact


def _is_stream(name: str) -> bool:
    """Whether the name is something to write into, such as /dev/null, and never to replace."""
    path = Path(name)
    if name == STANDARD_STREAM or name.startswith(("/dev/fd/", "/dev/std")):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def _check_artifact_name(name: str, source: str | None) -> None:
    path = Path(name)
    if path.is_file() and source and Path(source).exists() and path.samefile(source):
        raise InputError(f"{name}: this is also an input, which would be lost. Choose another -o.")
    check_replaceable(path)
    if path.suffix.lower() in _TEXT_SUFFIXES:
        raise InputError(
            f"{name}: -o writes a binary artifact. To save what is printed, use > {name}"
        )


@contextmanager
def open_output(
    name: str | None, source: str | None = None, *, is_artifact: bool = True
) -> Iterator[Workspace]:
    """Where to build an output. With no name it lasts only as long as this context."""
    if name is not None and not _is_stream(name):
        if not name or name.endswith("/"):
            raise InputError(f"-o '{name}': give the name of a file.")
        if is_artifact:
            _check_artifact_name(name, source)
        with Workspace(Path(name)) as workspace:
            yield workspace
        return
    if name == STANDARD_STREAM and sys.stdout.isatty():
        raise InputError("-o - writes binary data, but standard output is a terminal. Pipe it.")
    with Workspace.temporary() as workspace:
        yield workspace
        if name is not None:
            with workspace.target.open("rb") as result, click.open_file(name, "wb") as stream:
                shutil.copyfileobj(result, stream)
                stream.flush()


def print_lines(lines: Iterable[str]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
