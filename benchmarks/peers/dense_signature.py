"""dense_signature.py PATH.csv DEPTH OUT.npy: a path's whole signature, by Horner's scheme."""

import sys

import numpy as np


def main(path: str, depth: str, output: str) -> None:
    steps = np.diff(np.loadtxt(path, delimiter=",", skiprows=1), axis=0)
    # In each level the last letter varies slowest.
    levels = [np.ones(1), *(np.zeros(steps.shape[1] ** n) for n in range(1, int(depth) + 1))]
    for step in steps:
        shares = step[:, None] / np.arange(1, len(levels))[:, None, None]
        for length in range(len(levels) - 1, 0, -1):
            growth = shares[length - 1].ravel()
            for done in range(1, length):
                growth = (shares[length - done - 1] * (growth + levels[done])).ravel()
            levels[length] += growth
    np.save(output, np.concatenate(levels))


if __name__ == "__main__":
    main(*sys.argv[1:])
