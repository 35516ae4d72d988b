"""Setting up the process. The commands are imported last, so that Ctrl-C is handled at once."""

import gc
import io
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _interrupt(*_: object) -> NoReturn:
    # A second signal must not cut short the clean-up after the first.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _repeat_lost_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python discards an exception raised in a finaliser, so raise it again a moment later."""
    if unraisable.exc_type is KeyboardInterrupt:
        signal.signal(signal.SIGALRM, _interrupt)
        signal.setitimer(signal.ITIMER_REAL, 0.01)
    else:
        sys.__unraisablehook__(unraisable)


def _prepare_streams() -> None:
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by the caller, as daemons do
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), mode))
    # Cron's locale is often ASCII, and results hold ▷ and users' Greek names.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def _drop_unwritable_output() -> None:
    # Otherwise Python tries once more on exit, complains, and changes the exit status.
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main() -> None:
    sys.unraisablehook = _repeat_lost_interrupt
    for number in _STOP_SIGNALS:
        # Under nohup, a hang-up stays ignored.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    _prepare_streams()
    # The stages make millions of small tuples and next to no cycles.
    gc.set_threshold(30_000, 100)
    try:
        from stochexp_cli.cli.main import cli

        gc.freeze()
        cli(prog_name="stochexp")
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:  # from --help or an error message; commands report their own
        with suppress(OSError):
            print(f"Error: cannot write the output: {error.strerror}.", file=sys.stderr)
        if os.environ.get("STOCHEXP_DEBUG"):
            raise
        sys.exit(1)
    finally:
        _drop_unwritable_output()
        # Python would otherwise search a large result for cycles, several times, as it exits.
        gc.freeze()


if __name__ == "__main__":
    main()
