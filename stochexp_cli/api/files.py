"""Opening what a command reads and what it writes."""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from importlib.util import find_spec
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias

from stochexp_cli.artifacts.artifact import STANDARD_STREAM, Artifact, open_artifact
from stochexp_cli.artifacts.container import check_replaceable
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.workspace import Workspace, clear_abandoned
from stochexp_cli.errors import InputError

FileName: TypeAlias = str | PathLike[str]

_TEXT_SUFFIXES = (".txt", ".json", ".tex", ".m", ".wl", ".csv", ".py", ".c")
_IMAGE_FORMATS = ("png", "svg", "pdf")


@contextmanager
def open_input(file: FileName, kind: Kind | None = None) -> Iterator[Artifact]:
    if file == STANDARD_STREAM and sys.stdin.isatty():
        raise InputError("- reads an artifact from a pipe, but standard input is a terminal.")
    with open_artifact(fspath(file)) as artifact:
        if kind is not None:
            artifact.require(kind)
        yield artifact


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
    file: FileName | None, source: str | None = None, *, is_artifact: bool = True
) -> Iterator[Workspace]:
    """Where to build an output. With no name it lasts only as long as this context."""
    name = None if file is None else fspath(file)
    if name is not None and not _is_stream(name):
        if not name or name.endswith("/"):
            raise InputError(f"-o '{name}': give the name of a file.")
        if is_artifact:
            _check_artifact_name(name, source)
        clear_abandoned(Path(name).parent)
        with Workspace(Path(name)) as workspace:
            workspace.check_writable()
            yield workspace
        return
    if name == STANDARD_STREAM and sys.stdout.isatty():
        raise InputError("-o - writes binary data, but standard output is a terminal. Pipe it.")
    with Workspace.temporary() as workspace:
        yield workspace
        if name is not None:
            piped = name == STANDARD_STREAM
            with (
                workspace.target.open("rb") as result,
                nullcontext(sys.stdout.buffer) if piped else open(name, "wb") as stream,
            ):
                shutil.copyfileobj(result, stream)
                stream.flush()


@contextmanager
def open_plot(file: FileName | None) -> Iterator[Callable[..., None]]:
    """Checks the name before any work.

    Yields a function that takes the name of a module of `results.plots` and what its `figure`
    needs, and saves that. With no file it does nothing, and matplotlib is not imported.
    """
    if file is None:
        yield lambda *_: None
        return
    image_format = Path(file).suffix[1:].lower()
    if image_format not in _IMAGE_FORMATS:
        raise InputError(f"--plot {fspath(file)}: end the name in .png, .svg or .pdf.")
    if find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib. Install stochexp with its extra 'plot'.")
    with open_output(file, is_artifact=False) as workspace:

        def save(kind: str, *result: Any) -> None:
            from stochexp_cli.results.plots import frame

            figure = import_module(f"stochexp_cli.results.plots.{kind}").figure(*result)
            with workspace.publishing() as image:
                frame.save(figure, image, image_format)

        yield save
