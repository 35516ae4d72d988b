"""A locked, hidden folder beside an output, where it is built before it appears whole."""

from __future__ import annotations

import errno
import fcntl
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO

from stochexp_cli.errors import InputError, StochexpError

_SUFFIX = ".stochexp-work"
CHUNK_SUFFIX = ".chunk"
PARTIAL_SUFFIX = ".partial"
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
# A record lock belongs to the whole process, so it does not keep threads apart.
_HELD: dict[Path, Workspace] = {}
os.register_at_fork(after_in_child=_HELD.clear)


class LockedError(StochexpError):
    """Another run holds the output."""


class Workspace:
    """While entered, no other process can build `target`.

    Finished chunks outlive a failure, for the next run to use. All else is removed.
    """

    def __init__(self, target: Path, folder: Path | None = None) -> None:
        self._durable = folder is None
        self.name = str(target)
        self.target = Path(os.path.realpath(target))
        self._folder = folder or self.target.with_name(f".{self.target.name}{_SUFFIX}")
        self._lock = -1

    @staticmethod
    def temporary() -> Workspace:
        """For a result that is only printed or piped."""
        clear_abandoned()
        folder = Path(tempfile.mkdtemp(_SUFFIX, f"stochexp-{os.getpid()}-")).resolve()
        return Workspace(folder / "result", folder)

    def clear_leftovers(self) -> None:
        """Remove what a stopped run left, unless another run is at work here."""
        if self._folder.exists():
            with suppress(LockedError), self:
                pass

    def __enter__(self) -> Workspace:
        if self.target.exists() and not self.target.is_file():
            raise InputError(f"{self.name}: a folder or device, where a file is to be written.")
        if _HELD.setdefault(self._folder, self) is not self:
            raise LockedError(
                f"{self.name} is locked by another thread. Wait for it, or choose another output."
            )
        try:
            while not self._acquire():
                pass
        except BaseException as error:
            del _HELD[self._folder]
            if not isinstance(error, OSError):
                raise
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise InputError(f"{self.name}: cannot be written: {error.strerror}.") from None
        return self

    def _acquire(self) -> bool:
        self._folder.mkdir(parents=True, exist_ok=True)
        path = self._folder / "lock"
        try:
            lock = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            return False
        try:
            # A record lock dies with its process, is not inherited by workers, and works on NFS.
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            holder = os.read(lock, 300).decode(errors="replace") or "a process that is starting"
            os.close(lock)
            raise LockedError(
                f"{self.name} is locked by another run: {holder}. Wait for it, or choose another"
                " output."
            ) from None
        # The last holder may have removed the file between our open and our lock.
        if not path.exists() or not os.path.samestat(os.fstat(lock), path.stat()):
            os.close(lock)
            return False
        self._lock = lock
        os.ftruncate(lock, 0)
        holder = f"process {os.getpid()} on {os.uname().nodename}, since {time.strftime('%F %T')}"
        os.write(lock, holder.encode())
        return True

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if error is not None and self._durable and _has_chunks(self._folder):
            for partial in self._folder.rglob(f"*{PARTIAL_SUFFIX}"):
                partial.unlink(missing_ok=True)
        else:
            self._clear(keep=None)
            # If anything would not go, the lock file stays, so that the next run tries again.
            if all(entry.name == "lock" for entry in self._folder.glob("*")):
                (self._folder / "lock").unlink(missing_ok=True)
                with suppress(OSError):  # the next run may already have moved in
                    self._folder.rmdir()
        os.close(self._lock)
        del _HELD[self._folder]

    def _clear(self, keep: str | None) -> None:
        for entry in list(self._folder.glob("*")):
            if entry.name not in ("lock", keep):
                _remove_folder(entry) if entry.is_dir() else entry.unlink()

    @contextmanager
    def scratch(self, fingerprint: str) -> Iterator[Path]:
        """The folder for one job's chunks. Any other job's are dropped, and these once used."""
        self.check_writable()
        self._clear(keep=fingerprint)
        folder = (self._folder / fingerprint).absolute()
        folder.mkdir(exist_ok=True)
        yield folder
        _remove_folder(folder)

    def check_writable(self) -> None:
        """Renaming needs no right to the old file, so its protection is honoured here."""
        if self.target.is_file() and not (
            os.access(self.target, os.W_OK) and self.target.stat().st_mode & _WRITABLE
        ):
            raise InputError(
                f"{self.name}: this file is read-only. Make it writable, or choose another output."
            )

    @contextmanager
    def publishing(self) -> Iterator[BinaryIO]:
        """A file that becomes the target, in one step, if it is written to the end."""
        self.check_writable()
        partial = self._folder / f"output{PARTIAL_SUFFIX}"
        with partial.open("wb") as file:
            with suppress(OSError):  # there is no earlier file, or no right to give one away
                earlier = self.target.stat()
                partial.chmod(stat.S_IMODE(earlier.st_mode))
                os.chown(partial, -1, earlier.st_gid)
                os.chown(partial, earlier.st_uid, -1)
            yield file
            if self._durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(self.target)


def _remove_folder(folder: Path) -> None:
    """A cluster's workers may still be adding files. Once it is renamed, they cannot."""
    with suppress(OSError):
        folder = folder.rename(folder.with_name(os.urandom(8).hex()))
    shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(*beside: Path) -> None:
    """Remove what this user's killed runs left in these folders and in the temporary one.

    Chunks stay where a run could resume from them.
    """
    parents = (*beside, Path(tempfile.gettempdir()))
    for parent in {Path(os.path.realpath(path)) for path in parents}:
        for folder in parent.glob(f"*{_SUFFIX}"):
            is_temporary = folder.name.startswith("stochexp-")
            with suppress(OSError, StochexpError):
                if (
                    (is_temporary or (folder.name[0] == "." and not _has_chunks(folder)))
                    and not folder.is_symlink()
                    and folder.stat().st_uid == os.getuid()
                    # An empty lock file is one that is being taken.
                    and (folder / "lock").stat().st_size
                ):
                    Workspace(folder / "result", folder).clear_leftovers()


def _has_chunks(folder: Path) -> bool:
    return any(folder.glob(f"*/*{CHUNK_SUFFIX}"))
