"""Finding and loading the kernel."""

import ctypes
import os
from ctypes import c_char_p, c_int, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from stochexp_cli.kernel.build import BUILDS, HOME, library_name

_RECORDS = (c_void_p, c_char_p, c_uint64)
# name: (result, arguments...). Lists of numbers are passed as bytes.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    **{f"{task}_new": (c_void_p,) for task in ("walk", "merge", "check", "spell")},
    "session_begin": (c_int, c_void_p, c_char_p),
    "session_free": (None, c_void_p),
    "walk_prepare": (c_int, c_void_p, c_char_p, c_char_p),
    "walk_add_factor": (c_int, c_void_p, c_char_p, c_char_p, c_uint32, c_uint32),
    "walk_add_rows": (c_int, c_void_p, c_uint32, c_char_p, c_uint32),
    "walk_rescale_forms": (c_int, c_void_p, c_char_p),
    "walk_use_forests": (c_int, c_void_p, c_uint32, c_char_p, c_char_p),
    "walk_set_means_aside": (c_int, c_void_p, c_char_p),
    "walk_use_products": (c_int, c_void_p, c_char_p, c_char_p, c_uint32, c_uint32),
    "walk_add_series": (c_int, *_RECORDS, c_uint32),
    "walk_multiply": (c_int, c_void_p, c_uint32),
    "walk_pairs_met": (c_uint64, c_void_p),
    "walk_start": (c_int, c_void_p, c_uint32, c_uint32, c_char_p, c_uint32, c_uint32),
    "walk_plant": (c_int, *_RECORDS, c_uint32),
    "walk_next": (c_int, c_void_p),
    "merge_range": (c_int, *_RECORDS, c_uint32),
    "merge_means": (c_int, *_RECORDS, c_char_p),
    "merge_next": (c_int, c_void_p),
    "whole_records": (c_uint64, c_char_p, c_uint64, ctypes.POINTER(c_uint64)),
    "check_words": (c_int, *_RECORDS),
    "check_x_monomials": (c_int, *_RECORDS),
    "spell_learn": (c_int, *_RECORDS),
    "spell_records": (c_int, *_RECORDS),
    "vector_width": (c_int,),
    "program_run": (c_int, c_char_p, c_char_p, c_char_p, c_char_p),
    "signature_run": (c_int, c_char_p),
    "normals_fill": (None, c_void_p, c_char_p, c_void_p, c_uint64),
}


class Declined(Exception):
    """The kernel is absent, or cannot hold this piece of work. The FLINT path takes it."""


@cache
def _load(folder: Path) -> ctypes.CDLL | str:
    """The library, or why there is none."""
    try:
        path = folder / library_name()
        if not path.exists():
            stale = any(folder.glob(BUILDS))
            return "its build is out of date; install again" if stale else "it was not built"
        loaded = ctypes.CDLL(str(path))
    except OSError as error:
        return f"it does not load: {error}"
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded


def _found() -> ctypes.CDLL | str:
    switched_off = os.environ.get("STOCHEXP_NO_KERNEL", "") not in ("", "0")
    return "STOCHEXP_NO_KERNEL is set" if switched_off else _load(HOME)


def why_absent() -> str | None:
    return found if isinstance(found := _found(), str) else None


def is_available() -> bool:
    return why_absent() is None


def library() -> ctypes.CDLL:
    if isinstance(found := _found(), str):
        raise Declined
    return found
