"""Opening a file that another machine has just written to a shared folder."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from stochexp_cli import reporting

# NFS remembers that a name was absent for up to a minute, by default.
_CACHED_SECONDS = 75
# A folder that is absent too is far more likely not to be shared at all.
_FOLDERLESS_SECONDS = 3
_QUIET_SECONDS = 2


def _look_again(path: Path) -> None:
    """Opening a folder makes the file system check what it remembers of it."""
    for folder in reversed(path.parents[:3]):
        with suppress(OSError):
            os.scandir(folder).close()


def open_written(path: Path) -> BinaryIO:
    """The file is known to be there, so "no such file" is believed only after a while."""
    waited, pause = 0.0, 0.01
    while True:
        try:
            return path.open("rb")
        except FileNotFoundError:
            if waited >= (_CACHED_SECONDS if path.parent.exists() else _FOLDERLESS_SECONDS):
                raise
        if waited < _QUIET_SECONDS <= waited + pause:
            reporting.say(f"Waiting for {path} to appear in the shared folder")
        _look_again(path)
        time.sleep(pause)
        waited, pause = waited + pause, min(2 * pause, 1)
