"""The `stochexp` command: its subcommands, and how every failure ends."""

import errno
import os
import sys
from typing import Any, NoReturn

import click

from stochexp_cli import reporting
from stochexp_cli.cli import (
    comparison,
    estimation,
    evaluation,
    jobs,
    models,
    moments,
    results,
    simulation,
    stages,
    words,
)
from stochexp_cli.cli.options import quiet_option
from stochexp_cli.cli.version import version_option
from stochexp_cli.errors import StochexpError, describe

_INTERRUPTED = 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_RESUMABLE = ("run", "split-q", "substitute", "split-x", "instantiate")


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(status)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        def resume() -> str:
            resumable = ctx.invoked_subcommand in _RESUMABLE
            return " The same command resumes from what was finished." * resumable

        try:
            with reporting.to_standard_error(lambda: bool(ctx.meta.get("quiet"))):
                super().invoke(ctx)
            sys.stdout.flush()
        except (click.ClickException, click.exceptions.Exit):
            raise
        except KeyboardInterrupt:
            _fail(f"interrupted.{resume()}", _INTERRUPTED)
        except BrokenPipeError:
            pass  # a reader such as `head` has seen enough
        except Exception as error:
            if os.environ.get("STOCHEXP_DEBUG"):
                raise
            if isinstance(error, StochexpError) and isinstance(error.__cause__, OSError):
                error = error.__cause__
            if isinstance(error, StochexpError):
                _fail(str(error), error.exit_status)
            if isinstance(error, OSError):
                advice = f" Make room.{resume()}" if error.errno in _NO_ROOM else ""
                _fail(describe(error) + advice, 1)
            if isinstance(error, MemoryError):
                _fail("out of memory. Use fewer --jobs, or a smaller job.", 1)
            _fail(f"a fault in stochexp: {error!r}. STOCHEXP_DEBUG=1 shows where.", 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@version_option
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
    simulation.scheme,
    simulation.simulate,
    estimation.fit,
    estimation.density,
    evaluation.evaluate,
    comparison.compare,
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
