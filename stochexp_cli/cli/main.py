"""The `stochexp` command: its subcommands, and how every failure ends."""

import errno
import gc
import io
import os
import signal
import sys
from typing import Any, NoReturn

import click

from stochexp_cli import __version__
from stochexp_cli.cli import jobs, models, moments, results, stages, words
from stochexp_cli.cli.options import quiet_option
from stochexp_cli.errors import StochexpError

_INTERRUPTED = 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_RESUME = "The same command resumes from what was finished."


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(status)


def _drop_output() -> None:
    # Otherwise Python tries to flush it once more on exit, and complains.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except (click.ClickException, click.exceptions.Exit):
            raise
        except KeyboardInterrupt:
            _fail(f"interrupted. {_RESUME}", _INTERRUPTED)
        except BrokenPipeError:
            _drop_output()
        except Exception as error:
            if os.environ.get("STOCHEXP_DEBUG"):
                raise
            if isinstance(error, StochexpError):
                _fail(str(error), error.exit_status)
            if isinstance(error, OSError):
                _drop_output()
                advice = f" Make room. {_RESUME}" if error.errno in _NO_ROOM else ""
                place = f"{error.filename}: " if error.filename else "cannot write the output: "
                _fail(f"{place}{error.strerror or error}.{advice}", 1)
            if isinstance(error, MemoryError):
                _fail("out of memory. Use fewer --jobs, or a smaller job.", 1)
            _fail(f"a fault in stochexp: {error!r}. STOCHEXP_DEBUG=1 shows where.", 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="stochexp")
@quiet_option
def cli() -> None:
    """Exact expansions of stochastic differential equations, and their moments.

    \b
    Example:
      stochexp models paper -o paper.yaml
      stochexp run paper.yaml --iterations 4 -o out
      stochexp show out/expansion.msgpack
    """


for _command in (
    models.models,
    jobs.plan,
    jobs.run,
    results.show,
    moments.moments,
    results.evaluate,
    moments.compare,
    results.verify,
    words.word,
    stages.picard_q,
    stages.split_q,
    stages.substitute,
    stages.split_x,
    stages.instantiate,
    stages.expect,
):
    cli.add_command(_command)


def _interrupt(*_: object) -> NoReturn:
    # A second signal must not cut short the clean-up after the first.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    # Cron's locale is often ASCII, and results hold ▷ and users' Greek names.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    gc.freeze()
    cli(prog_name="stochexp")
