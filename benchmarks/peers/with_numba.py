"""Euler's scheme as plain loops. Each gives the first state at the end of each path."""

import numpy as np
from numba import njit


@njit
def oscillator(random, paths, steps, until):
    h, ends = until / steps, np.empty(paths)
    for path in range(paths):
        x, v = 1.0, 0.0
        for _ in range(steps):
            x, v = x + v * h, v + (x - x**3 - v) * h + np.sqrt(h) * random.standard_normal()
        ends[path] = x
    return ends


@njit
def heston(random, paths, steps, until):
    """With full truncation: a negative variance counts as 0."""
    h, ends, rho = until / steps, np.empty(paths), -0.7
    for path in range(paths):
        x, v = 100.0, 0.04
        for _ in range(steps):
            first, second, kept = random.standard_normal(), random.standard_normal(), max(v, 0.0)
            root = np.sqrt(kept * h)
            x += x * root * first
            v += 0.5 * (0.04 - kept) * h + root * (rho * first + np.sqrt(1 - rho**2) * second)
        ends[path] = x
    return ends
