"""Adding up records with equal words in the kernel."""

from collections.abc import Iterator

import msgpack

from stochexp_cli.algebra.words import Word
from stochexp_cli.kernel.session import Packed, Session, Status
from stochexp_cli.kernel.shape import Shape


class Merge(Session):
    def __init__(self, shape: Shape) -> None:
        super().__init__("merge", shape)

    def _sums(self, function: str, records: bytes, option: int | bytes) -> Iterator[Packed]:
        # The kernel points into `records`, which this frame keeps alive.
        self.call(function, records, len(records), option)
        while self.call("merge_next") == Status.BLOCK:
            yield self.block()

    def between(
        self, records: bytes, low: tuple[int, Word], high: tuple[int, Word] | None
    ) -> Iterator[Packed]:
        """The sum of the records from (state, word) `low` up to `high`, in order."""
        bounds = b"".join(msgpack.packb((*bound, (), ())) for bound in (low, high) if bound)
        return self._sums("merge_range", bounds + records, high is not None)

    def by_mean(self, records: bytes) -> Iterator[Packed]:
        """A few records with the same mean as these. Words with equal means are taken as one."""
        return self._sums("merge_means", records, self.shape.correlated)
