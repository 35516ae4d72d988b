"""numpy's own stream of standard normals, drawn by the kernel, which is several times as fast."""

from array import array
from functools import cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.kernel.library import is_available, library

_LAYERS, _BITS = 256, 52
# Fewer do not repay the handing over of the generator's state.
_FEWEST = 2000
# So many meet every layer's edge, and the tail a few times.
_CHECKED = 30_000


def _widths() -> NDArray[np.float64]:
    """Each layer's, read to the last bit from what numpy makes of chosen random bits."""
    source = np.random.SFC64(0)
    random, state, widths = np.random.Generator(source), source.state, []
    for layer in range(_LAYERS):
        # The next bits are the sum of three of these words. They ask for one unit of the layer.
        state["state"]["state"][:] = (1 << 9 | layer, 0, 0, 0)
        source.state = state
        widths.append(random.standard_normal() * 2.0**_BITS)
    return np.array(widths)


def _filled(source: np.random.BitGenerator, table: bytes, shape: Any) -> NDArray[np.float64]:
    state: Any = source.state
    normals, words = np.empty(shape), state["state"]["state"]
    library().normals_fill(words.ctypes.data, table, normals.ctypes.data, normals.size)
    source.state = state
    return normals


@cache
def _table() -> bytes | None:
    """As `Ziggurat` in c/normals.c; None if this numpy draws in another way."""
    widths = _widths()
    if not (widths[-1] > widths[1:-1]).all() or not (widths > 0).all():
        return None
    heights = np.append(1, np.exp(-(widths[1:] ** 2) / 2))
    cores = np.append([widths[-1], 0], widths[1:-1]) / widths * 2.0**_BITS
    floats = np.concatenate([widths / 2.0**_BITS, -widths / 2.0**_BITS, heights])
    table = floats.tobytes() + array("q", map(int, cores)).tobytes()
    expected = np.random.Generator(np.random.SFC64(0)).standard_normal(_CHECKED)
    found = _filled(np.random.SFC64(0), table, _CHECKED)
    return table if np.allclose(found, expected, rtol=1e-14, atol=0) else None


def standard_normals(random: np.random.Generator, *shape: int) -> NDArray[np.float64]:
    """As `random.standard_normal(shape)`."""
    source = random.bit_generator
    is_suited = isinstance(source, np.random.SFC64) and prod(shape) >= _FEWEST
    if is_suited and is_available() and (table := _table()):
        return _filled(source, table, shape)
    return random.standard_normal(shape)
