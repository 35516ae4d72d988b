"""A fine Brownian path, a solution along it, and the normals that give a scheme that same noise.

Nothing here uses the package's schemes. The benchmark measures its errors this way too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from stochexp_cli.api.schemes import as_order
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.paths import parts_of_a_step
from stochexp_cli.simulation.schemes import derive
from stochexp_cli.simulation.stepping import Taylor, initial_states


@dataclass(frozen=True)
class Noise:
    """Independent drivers over the unit of time, as increments by driver, fine step and path."""

    increments: np.ndarray

    @staticmethod
    def drawn(drivers, fine_steps, paths, seed=0):
        normals = np.random.default_rng(seed).standard_normal((drivers, fine_steps, paths))
        return Noise(normals / np.sqrt(fine_steps))

    def solve(self, rate, start):
        """Runge-Kutta along the path joined linearly, which gives the Stratonovich solution.

        `rate(t, state, slopes)` is the state's derivative where the drivers have these slopes.
        """
        _, steps, paths = self.increments.shape
        y, h = np.outer(start, np.ones(paths)), 1 / steps
        for step, slopes in enumerate(self.increments.swapaxes(0, 1) * steps):
            t = step * h
            k1 = np.array(rate(t, y, slopes))
            k2 = np.array(rate(t + h / 2, y + h / 2 * k1, slopes))
            k3 = np.array(rate(t + h / 2, y + h / 2 * k2, slopes))
            k4 = np.array(rate(t + h, y + h * k3, slopes))
            y = y + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return y

    def _cut(self, pieces):
        """By driver, piece, fine step and path, with each piece scaled to last one unit."""
        drivers, _, paths = self.increments.shape
        return self.increments.reshape(drivers, pieces, -1, paths) * np.sqrt(pieces)

    def legendre(self, pieces, degree):
        """The standard normal coefficient of that degree, by driver, piece and path."""
        cut = self._cut(pieces)
        edges = np.linspace(-1, 1, cut.shape[2] + 1)
        weights = np.diff(legendre.Legendre.basis(degree).integ()(edges)) / np.diff(edges)
        return np.einsum("dnfp,f->dnp", cut, weights) * np.sqrt(2 * degree + 1)

    def areas(self, pieces):
        """(J[1,2] - J[2,1])/2 over each piece, in its true size."""
        first, second = cut = self._cut(pieces)
        one, two = np.cumsum(cut, axis=2)
        return (one * second - two * first).sum(axis=1) / (2 * pieces)

    def area_normals(self, steps, parts):
        """Independent standard normals, by piece, whose sum over a step follows its true area.

        Given the part of the path that is odd in time, what degrees 0 and 1 leave of an area is
        normal. Scaling that to unit variance over each step is Wiktorsson's coupling.
        """
        cut = self._cut(steps * parts)
        odd = (cut - cut[:, :, ::-1]) / 2
        level = np.cumsum(odd, axis=2) - odd / 2
        level -= level.mean(axis=2, keepdims=True)
        rests = (level[0] * cut[1] - level[1] * cut[0]).sum(axis=1).reshape(steps, parts, -1)
        variances = (level**2).mean(axis=2).sum(axis=0).reshape(rests.shape)
        weights = np.sqrt(variances / variances.sum(axis=1, keepdims=True))
        # The reflection that takes these weights to equal ones keeps the normals independent.
        mirror = weights - 1 / np.sqrt(parts)
        normals = rests / np.sqrt(variances)
        along = (mirror * normals).sum(axis=1, keepdims=True)
        normals -= 2 * mirror * along / (mirror**2).sum(axis=1, keepdims=True)
        return normals.reshape(steps * parts, -1)


def by_scheme(model, strong, steps, noise):
    """The states at t = 1 from the stepper and the draws that `simulate` uses, on this noise."""
    scheme = derive(Process.of(model._system), as_order(strong, None))
    stepper = Taylor(scheme)
    parts, paths = parts_of_a_step(scheme, 1, steps), noise.increments.shape[2]

    def normals(name):
        kind, degree, driver = name.split("_")
        if kind == "g":
            return noise.area_normals(steps, parts)
        return noise.legendre(steps * parts, int(degree))[int(driver) - 1]

    drawn = np.stack([normals(name) for name in stepper.draw.normals], axis=1)
    state = initial_states(scheme.process, paths)
    for step, own in enumerate(drawn.reshape(steps, parts, -1, paths)):
        integrals = stepper.draw.from_normals(1 / steps, own)
        state = stepper.step(step / steps, 1 / steps, state, integrals).state
    return np.array(state)


def distance(states, reference):
    """The root mean square, over paths, of the Euclidean distance."""
    return float(np.sqrt(((states - reference) ** 2).sum(axis=0).mean()))


def slope(steps, errors):
    assert len(steps) >= 3, "any two points lie on a line"
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]
