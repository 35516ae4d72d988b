"""A span's records as undecoded bytes, for the kernel."""

import ctypes
from collections.abc import Iterator
from functools import lru_cache

from stochexp_cli import limits
from stochexp_cli.artifacts.container import Span
from stochexp_cli.artifacts.header import Header
from stochexp_cli.artifacts.values import require
from stochexp_cli.errors import InputError
from stochexp_cli.kernel.library import Declined, library
from stochexp_cli.kernel.shape import Shape

BATCH_BYTES = 1 << 20


def shape_of(header: Header) -> Shape:
    library()  # declines at once, where there is no kernel to use the shape
    return _shape(header)


@lru_cache(1)
def _shape(header: Header) -> Shape:
    try:
        return Shape.of(header.table, header.truncation, header.basis)
    except (InputError, ValueError, TypeError, LookupError):
        raise Declined from None  # rules that make no sense, which a reader may never look at


def batches(span: Span) -> Iterator[tuple[int, bytes]]:
    """(count, bytes) of whole records. Raises ValueError if the span is not made of records."""
    whole_records, left, data = library().whole_records, span.count, b""
    with span.opened() as file:
        while left:
            # What is left over is part of one record, so a long one is read by doubling.
            more = file.read(max(BATCH_BYTES, len(data)))
            require(more and len(data) <= limits.RECORD_BYTES, "record")
            data, count = data + more, ctypes.c_uint64(left)
            if size := whole_records(data, len(data), count):
                yield count.value, data[:size]
                left, data = left - count.value, data[size:]
