"""Running instructions in the kernel. They are numbers, so no text of a model reaches it."""

import ctypes
from array import array
from collections.abc import Sequence
from functools import cache
from typing import Any

from stochexp_cli.kernel.instructions import Assembly
from stochexp_cli.kernel.library import library

# The letter of each width in the x86-64 vector function ABI.
_ABI_LETTERS = {2: "b", 4: "d", 8: "e"}
_C_NAMES = {"power": "pow"}
_WITH_TWO = ("pow", "fmod")


@cache
def vector_width() -> int:
    return int(library().vector_width())


@cache
def _vector_library() -> ctypes.CDLL | None:
    """glibc's, whose functions are within four units in the last place."""
    try:
        return ctypes.CDLL("libmvec.so.1")
    except OSError:
        return None


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@cache
def _functions(names: tuple[str, ...], width: int) -> bytes:
    """For each of numpy's names, the address of math.h's function and of its form for vectors."""
    addresses = array("Q")
    for name in names:
        own = _C_NAMES.get(name, name.replace("arc", "a"))
        vector = f"_ZGV{_ABI_LETTERS[width]}N{width}{'v' * (1 + (own in _WITH_TWO))}_{own}"
        found = getattr(library(), own), getattr(_vector_library(), vector, None)
        addresses.extend(map(_address, found))
    return addresses.tobytes()


def run(
    assembly: Assembly,
    given: Sequence[float],
    ports: Sequence[int],
    lanes: int,
    rows: int = 1,
    every: int = 1,
    unstored: int = 0,
) -> None:
    """`ports` has each array's address and then the bytes between its rows."""
    width = vector_width()
    job = array("q", [width, lanes, rows, every, unstored, *ports]).tobytes()
    functions = _functions(tuple(assembly.functions), width)
    if library().program_run(assembly.code, job, array("d", given).tobytes(), functions):
        raise MemoryError
