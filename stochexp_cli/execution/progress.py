"""Messages and progress bars, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass


@dataclass(frozen=True)
class Reporter:
    quiet: bool = False

    def say(self, message: str) -> None:
        if not self.quiet:
            with suppress(OSError):  # a full log is no reason to lose the job
                print(message, file=sys.stderr, flush=True)

    @contextmanager
    def bar(self, title: str, total: int | None) -> Iterator[Callable[[int], object]]:
        """Yields a function that advances the bar, which is drawn only on a terminal."""
        if self.quiet or not sys.stderr.isatty():
            yield lambda _: None
            return
        from tqdm import tqdm

        tqdm.monitor_interval = 0  # its thread would make forking the pool unsafe
        with tqdm(
            desc=title, total=total, leave=False, unit="", unit_scale=(total or 0) > 9999
        ) as bar:
            yield bar.update
