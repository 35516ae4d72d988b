"""with_sdeint.py MODEL STEPS PATHS: the states at t = 1 by sdeint's best solver, Rößler's SRI2."""

import sys

import numpy as np
import sdeint
from numpy import cos, sin

# The Itô drift, the noise matrix and the start.
MODELS = {
    "scalar": (
        lambda y, t: sin(y) - y**3 - cos(y) * sin(y) / 2,
        lambda y, t: cos(y)[:, None],
        [0.5],
    ),
    "oscillator": (
        lambda y, t: np.array([y[1], y[0] - y[0] ** 3 - y[1]]),
        lambda y, t: np.array([[0.0], [1.0]]),
        [1.0, 0.0],
    ),
    "pair": (
        lambda y, t: -y,
        lambda y, t: np.array([[cos(y[1]), 0.0], [0.0, sin(y[0])]]),
        [1.0, 0.5],
    ),
}


def solve(name, steps, **noise):
    drift, diffusion, start = MODELS[name]
    times = np.linspace(0, 1, steps + 1)
    return sdeint.itoSRI2(drift, diffusion, np.array(start), times, **noise)[-1]


if __name__ == "__main__":
    name, steps, paths = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    random = np.random.default_rng(0)
    np.save("ends.npy", [solve(name, steps, generator=random) for _ in range(paths)])
