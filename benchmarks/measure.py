"""Time and peak memory of whole processes."""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path

STOCHEXP = (sys.executable, "-m", "stochexp_cli", "--quiet")


@dataclass(frozen=True)
class Usage:
    seconds: float
    # Of the largest process, workers included.
    megabytes: float
    # None if it was stopped at its time limit.
    status: int | None

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s" if self.status is not None else f"> {self.seconds:.0f} s"


def measure(command: Sequence[str], folder: Path, limit: float = 3600, allow: int = 0) -> Usage:
    """Standard output and error are left in the folder, as `stdout` and `stderr`."""
    launcher = [sys.executable, "-S", str(Path(__file__).with_name("launch.py")), str(limit)]
    usage = Usage(*json.loads(subprocess.check_output([*launcher, *command], cwd=folder)))
    if usage.status not in (0, allow, None):
        sys.exit(f"{' '.join(command)} failed:\n{(folder / 'stderr').read_text()}")
    return usage


def copy_and_hash(file: Path) -> Usage:
    """The least that writing this file as an artifact could cost."""
    script = Path(__file__).with_name("peers") / "copy_and_hash.py"
    usage = measure([sys.executable, "-S", str(script), file.name, "copy"], file.parent)
    (file.parent / "copy").unlink()
    return usage


def in_turns(
    jobs: Mapping[str, Callable[[], Usage]], repeats: int, enough_seconds: float = inf
) -> dict[str, Usage]:
    """Median times and highest peaks. Jobs take turns, so that a slow spell falls on them all.

    A job is not repeated once its runs have taken `enough_seconds`.
    """
    runs: dict[str, list[Usage]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            spent = sum(usage.seconds for usage in runs[name])
            if spent < enough_seconds and all(usage.status is not None for usage in runs[name]):
                runs[name].append(job())
    return {
        name: Usage(
            statistics.median(usage.seconds for usage in usages),
            max(usage.megabytes for usage in usages),
            usages[-1].status,
        )
        for name, usages in runs.items()
    }


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(title: str, columns: Iterable[str]) -> None:
    print(f"\n## {title}\n")
    print_row(*(columns := list(columns)))
    print_row(*["---"] * len(columns))
