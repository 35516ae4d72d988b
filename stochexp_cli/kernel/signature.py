"""Chen's identity in the kernel."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.kernel import programs
from stochexp_cli.kernel.library import library

# Nodes times steps in one call, a tenth of a second or so, so that Python can take a signal.
_WORK_AT_ONCE = 50_000_000


def integrate(
    visits: Any, steps: Any, begins: Any, weights: Any
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each node's integral after the last step, and their weighted sums after every step.

    `visits` has each node's length, last letter and whether it has children, in preorder. `steps`
    is by letter and step, `begins` says at which steps a path does, and `weights` is by node
    and sum.
    """
    tree, weights = np.array(visits, np.uint32), np.ascontiguousarray(weights, float)
    last, parts = np.zeros(len(tree)), []
    size, longest = max(_WORK_AT_ONCE // len(tree), 64), tree[:, 0].max()
    if tree[:, 1].max() >= len(steps):
        raise ValueError("a letter has no steps")
    for first in range(0, steps.shape[1], size):
        own = np.ascontiguousarray(steps[:, first : first + size], float)
        flags = np.ascontiguousarray(begins[first : first + size], bool)
        parts.append(np.empty((weights.shape[1], own.shape[1])))
        counts = programs.vector_width(), *own.shape, len(tree), longest, weights.shape[1]
        addresses = (a.ctypes.data for a in (tree, own, flags, weights, last, parts[-1]))
        if library().signature_run(array("q", [*counts, *addresses]).tobytes()):
            raise MemoryError
    return last, np.hstack(parts)
