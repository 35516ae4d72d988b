"""Transition densities that have a formula: the normal law, and the noncentral chi-squared.

Each is checked on a sample of the steps, by another way of finding it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, lgamma

import numpy as np

from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.approximation import (
    Approximation,
    Density,
    Errors,
    Solver,
    in_chunks,
)
from stochexp_cli.estimation.transition.family import Family
from stochexp_cli.estimation.transition.moves import Closed
from stochexp_cli.estimation.transition.small_matrices import (
    cholesky,
    composed,
    log_normal,
    solved,
    transposed,
)
from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.symbolic.calculus import derivative, is_affine

_SAMPLED = 32
# From this size of its order and argument, Debye's series gives Bessel's function to 1e-11.
_LARGE = 100
# Poisson's weights are summed over so many of their deviations each way, by so many terms.
_DEVIATIONS, _TERMS = 12, 100


@dataclass(frozen=True)
class Formula:
    label: str
    density: Density
    check: Density
    capacity: float = inf

    def about(self, steps: Steps, point: Array) -> Approximation:
        def errors(point: Array) -> Errors:
            sample = steps.thinned(_SAMPLED)
            gaps = np.abs(self.check(sample, point) - self.density(sample, point))
            return Errors.of(np.zeros(len(steps)), gaps.mean())

        return Approximation(in_chunks(self.density, steps), errors)


def by_moment_equations(family: Family) -> Density:
    """The normal density, with the equations of the mean and the covariance solved numerically."""
    process, size = family.process, len(family.process.states)
    drift = [process.drift[name] for name in process.states]
    means = family.functions(drift)
    slopes = family.matrix([[derivative(b, name) for name in process.states] for b in drift])

    def density(steps: Steps, point: Array) -> Array:
        from scipy.integrate import odeint

        def rates(flat: Array, share: float) -> Array:
            moments = flat.reshape(len(steps), size + 1, size).transpose(1, 2, 0)
            inputs = steps.times + share * steps.lengths, steps.before + moments[0], point
            carried = composed(slopes(*inputs), moments[1:])
            spreading = carried + transposed(carried) + family.covariance(*inputs)
            whole = np.concatenate([[means(*inputs)], spreading]) * steps.lengths
            return np.asarray(whole.transpose(2, 0, 1).ravel())

        moves = steps.after - steps.before
        scales = np.abs(moves).mean(axis=1)
        least = 1e-15 * np.tile(np.append(scales, np.outer(scales, scales)), len(steps))
        band = size * (size + 1) - 1
        options = {"rtol": 1e-12, "atol": least, "ml": band, "mu": band, "mxstep": 20_000}
        path, report = odeint(rates, 0 * least, [0, 1], full_output=True, **options)
        moments = path[-1].reshape(len(steps), size + 1, size).transpose(1, 2, 0)
        root = cholesky(moments[1:] if report["tcur"][-1] >= 1 else moments[1:] * np.nan)
        return log_normal(root, solved(root, moves - moments[0]))

    return density


def normal_law(family: Family, label: str) -> Solver | None:
    """Of a linear model, if its moments have a closed form."""
    try:
        closed = Closed(family.process, family.parameters)
    except NoFormulaError:
        return None
    return Formula(label, closed.density, by_moment_equations(family))


def _log_bessel(order: float, z: Array) -> Array:
    """log I(z) - z. For large values it is Debye's series (DLMF 10.41), which cannot overflow."""
    radius = np.hypot(order, z)
    p, w = (order / radius) ** 2, 1 / radius
    series = (
        [-5 / 24, 3 / 24],
        [385 / 1152, -462 / 1152, 81 / 1152],
        np.array([-425425, 765765, -369603, 30375]) / 414720,
        np.array([185910725, -446185740, 349922430, -94121676, 4465125]) / 39813120,
    )
    correction = sum(np.polyval(terms, p) * w**k for k, terms in enumerate(series, 1))
    exponent = order**2 / (radius + z) - order * np.arcsinh(order / z)
    result = exponent - np.log(2 * np.pi * radius) / 2 + np.log1p(correction)
    if (is_small := radius < _LARGE).any():
        from scipy.special import ive

        result[is_small] = np.log(ive(order, z[is_small]))
    return np.asarray(result)


def _by_bessel(order: float, u: Array, v: Array) -> Array:
    """Feller's (1951) density of v. Below the order -1 paths are absorbed at 0."""
    bessel = _log_bessel(order if order > -1 else -order, 2 * np.sqrt(u * v))
    return np.asarray(order / 2 * np.log(v / u) - (np.sqrt(u) - np.sqrt(v)) ** 2 + bessel)


def _by_poisson(order: float, u: Array, v: Array) -> Array:
    """The same, as a Poisson mixture of gamma laws. A wide peak needs only every so many terms."""
    if order <= -1:
        order, u, v = -order, v, u
    peak = (np.sqrt(order**2 + 4 * u * v) - order) / 2
    stride = np.ceil(_DEVIATIONS * np.sqrt(peak + 1) / _TERMS)
    n = np.maximum(np.round(peak) - _TERMS * stride, 0) + stride * np.arange(2 * _TERMS)[:, None]
    factorials = np.vectorize(lgamma)(n + 1) + np.vectorize(lgamma)(n + order + 1)
    terms = n * np.log(u) + (n + order) * np.log(v) - factorials - u - v
    return np.asarray(np.logaddexp.reduce(terms) + np.log(stride))


def square_root_law(family: Family) -> Solver | None:
    """One state whose drift and variance are affine. Its variance is Cox, Ingersoll and Ross's."""
    process = family.process
    name, *others = process.states
    drift, variance = process.drift[name], process.variance(name)
    if others or process.is_timed or name not in variance.symbols():
        return None
    if not (is_affine(drift, [name]) and is_affine(variance, [name])):
        return None
    rate, slope = -derivative(drift, name), derivative(variance, name)
    constants = family.functions([rate, slope, slope * drift + rate * variance])
    variances = family.functions([variance])

    def density_with(law: Callable[[float, Array, Array], Array]) -> Density:
        def density(steps: Steps, point: Array) -> Array:
            k, noise, inflow = constants(0.0, steps.before[:, 0], point)
            scale = 2 / (noise**2 * (-np.expm1(-k * steps.lengths) / k if k else steps.lengths))
            start, end = (scale * variances(0.0, x, point)[0] for x in (steps.before, steps.after))
            # Once the start is forgotten the law is a gamma one: the limit as u tends to 0.
            u = start * np.exp(-np.minimum(k * steps.lengths, _LARGE))
            order = 2 * inflow / noise**2 - 1
            return np.asarray(law(order, u, end) + np.log(scale * abs(noise)))

        return density

    label = "from the noncentral chi-squared law"
    return Formula(label, density_with(_by_bessel), density_with(_by_poisson))
