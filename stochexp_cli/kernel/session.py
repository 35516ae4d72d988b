"""One task's state inside the kernel. A session serves one thread, and none that has declined."""

import ctypes
import weakref
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import msgpack

from stochexp_cli import limits
from stochexp_cli.kernel.library import Declined, library
from stochexp_cli.kernel.shape import Shape

BLOCK_BYTES = 128 << 10


class Status(IntEnum):
    FINISHED = 0
    PAUSED = 1
    BLOCK = 2
    NEED_STEPS = 3
    NEED_NORMAL_FORMS = 4
    NEED_SPELLINGS = 5
    ASIDE = 6


class _Result(ctypes.Structure):
    _fields_ = (
        ("data", ctypes.c_void_p),
        *((name, ctypes.c_uint64) for name in ("size", "count", "first_end", "last", "last_end")),
    )


@dataclass(frozen=True, slots=True)
class Packed:
    """Records in msgpack, with the first two fields of the first and of the last."""

    records: bytes
    count: int
    first: tuple[Any, ...]
    last: tuple[Any, ...]
    # Whether they are copies, in no order, that a later stage can take in place of all the records.
    is_aside: bool = False


def listed(numbers: Iterable[int], code: str = "I") -> bytes:
    try:
        return array(code, numbers).tobytes()
    except OverflowError:
        raise Declined from None


class Session:
    def __init__(self, task: str, shape: Shape) -> None:
        self._library, self.shape = library(), shape
        self._handle = getattr(self._library, f"{task}_new")()
        if not self._handle:
            raise MemoryError
        # At exit a daemon thread may still be inside it.
        weakref.finalize(self, self._library.session_free, self._handle).atexit = False
        self.result = _Result.from_address(self._handle)
        counts = shape.states, shape.letters, len(shape.widths), len(shape.primes)
        numbers = (*counts, BLOCK_BYTES, limits.RECORD_BYTES, *shape.widths, *shape.primes)
        self.call("session_begin", listed(numbers, "Q"))

    def call(self, function: str, *arguments: int | bytes) -> int:
        status: int = getattr(self._library, function)(self._handle, *arguments)
        if status < 0:
            raise Declined
        return status

    def given(self) -> bytes:
        return ctypes.string_at(self.result.data, self.result.size)

    def aside(self) -> Packed:
        return Packed(self.given(), self.result.count, (), (), is_aside=True)

    def block(self) -> Packed:
        records, result = self.given(), self.result
        heads = records[1 : result.first_end], records[result.last + 1 : result.last_end]
        first, last = (msgpack.unpackb(b"\x92" + head, use_list=False) for head in heads)
        return Packed(records, result.count, first, last)
