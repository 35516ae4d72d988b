"""The direct method in the kernel."""

from collections.abc import Iterator
from functools import partial

from stochexp_cli.artifacts.batches import shape_of
from stochexp_cli.artifacts.header import Header
from stochexp_cli.expansion.compiled_walk import SystemWalk
from stochexp_cli.expansion.direct.iterates import iterate_system
from stochexp_cli.expansion.direct.words import Shard
from stochexp_cli.kernel.library import library
from stochexp_cli.kernel.session import Packed

_MOST_ROWS_KEPT = 1 << 17
# The last walk, with the steps that it has learnt. A thread takes it out to use it.
_idle: dict[Header, SystemWalk] = {}


def words(header: Header, shard: Shard) -> Iterator[Packed]:
    library()  # an idle walk is of no use once the kernel is switched off
    system = partial(iterate_system, header.table, header.truncation, header.basis)
    walk = _idle.pop(header, None) or SystemWalk(
        shape_of(header), header.table, header.basis, system
    )
    yield from walk.expand(shard.state, shard.ending, shard.stop)
    # This shows that every word with a mean was set aside, though there may be none.
    yield Packed(b"", 0, (), (), is_aside=True)
    _idle.clear()
    if walk.rows <= _MOST_ROWS_KEPT:
        _idle[header] = walk
