"""E[exp(a.x) u^k, on the event u > 0], where u = b.x + c, for an affine model.

It is the integral of k! M(z) exp(z c)/z^(k+1) along the line Re z = alpha > 0, over 2 pi i, where
M(z) = E exp((a + z b).x) (Duffie, Pan and Singleton, 2000). The trapezoidal rule with the step h
adds copies of the answer at c ± 2 pi/h, and Chernoff's bound holds those below exp(-2 pi alpha/h)
times M at 0 and at 2 alpha (Lee, 2004). The line does not depend on c, so all strikes share M.
"""

from functools import cache, cached_property
from math import factorial, inf, pi, sqrt
from typing import Any

import numpy as np
from flint import arb

from stochexp_cli.expectations.laws.transform import NotFollowedError, log_transform
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.process import Process

# 2 pi alpha/h, so that the copies are exp(-this) of the whole.
_APART = 34
_TOLERANCE, _ROUGH = 1e-9, 1e-4
# alpha is first this many over the standard deviation of u, and is halved while M is infinite.
_FIRST_ALPHA, _MOST_HALVINGS = 1.5, 6
# The line is taken in blocks, each as long as all before it.
_FIRST_BLOCK, _MOST_BLOCKS = 256, 7
_NEGLIGIBLE = 1e-10
_CIRCLE = np.exp(2j * pi * (np.arange(48) + 0.5) / 48)


class Direction:
    """One model, time, a and b. Its methods raise `NotFollowedError`."""

    def __init__(self, process: Process, time: float, tilt: Array, direction: Array) -> None:
        self._process, self._time, self._tilt, self._direction = process, time, tilt, direction
        self._alpha, self._block = cache(self._find_alpha), cache(self._find_block)

    def _log_m(self, z: Any, tolerance: float = _TOLERANCE) -> Any:
        duals = self._tilt[:, None] + self._direction[:, None] * np.asarray(z)
        return log_transform(self._process, duals, self._time, tolerance)

    @cached_property
    def _centre_and_spread(self) -> tuple[float, float]:
        """Of b.x, from its characteristic function as near 0 as rounding lets its variance show."""
        for small in 100.0 ** np.arange(-10, 10):
            duals = 1j * small * self._direction[:, None]
            (near,), _ = log_transform(self._process, duals, self._time, _ROUGH)
            if near.real < -_NEGLIGIBLE:
                return near.imag / small, sqrt(-2 * near.real) / small
        raise NotFollowedError

    def _find_alpha(self, side: int) -> tuple[float, Array] | None:
        """With log M at 0 and at twice that."""
        for halvings in range(_MOST_HALVINGS):
            alpha = side * _FIRST_ALPHA / self._centre_and_spread[1] / 2**halvings
            try:
                return alpha, self._log_m([0, 2 * alpha], _ROUGH)[0]
            except NotFollowedError:
                continue
        return None

    def _find_block(self, alpha: float, index: int) -> tuple[Any, Any, Any]:
        first, last = _FIRST_BLOCK * 2**index // 2 * bool(index), _FIRST_BLOCK * 2**index
        z = alpha + 2j * pi * abs(alpha) / _APART * (np.arange(first, last) + 0.5)
        logarithms, errors = self._log_m(z)
        return z, logarithms, errors

    @cached_property
    def _at_zero(self) -> arb:
        (logarithm,), (error,) = self._log_m([0.0])
        return arb(logarithm, error).exp()

    def whole(self, power: int, shift: float) -> arb:
        """E[exp(a.x) u^k], by Cauchy's formula."""
        if not power:
            return self._at_zero
        sides = [self._alpha(side) for side in (-1, 1)]
        centre, spread = self._centre_and_spread
        radius = min(1 / (abs(centre + shift) + spread), *(abs(s[0]) if s else 0 for s in sides))
        if not radius:
            raise NotFollowedError
        z = radius * _CIRCLE
        logarithms, errors = self._log_m(z)
        terms = factorial(power) * np.exp(logarithms + z * shift) / z**power
        return arb(terms.mean().real, (np.abs(terms) * (errors + _NEGLIGIBLE)).mean())

    def _line(self, power: int, shift: float, alpha: float, bounds: Array) -> arb:
        value = size = rounding = 0.0
        for index in range(_MOST_BLOCKS):
            try:
                z, logarithms, errors = self._block(alpha, index)
            except NotFollowedError:
                if not index:
                    raise
                break
            terms = (
                2
                * abs(alpha)
                / _APART
                * factorial(power)
                * np.exp(logarithms + z * shift)
                / z ** (power + 1)
            )
            sizes = np.abs(terms)
            value, size = value + terms.real.sum(), size + sizes.sum()
            rounding += float(sizes @ (errors + 1e-15 * np.abs(z * shift)))
            # The terms still to come are taken to fall as the power at which these did.
            eighth = len(z) // 8
            earlier, last = sizes[-3 * eighth : -2 * eighth].max(), sizes[-eighth:].max()
            fall = (
                np.log(earlier / last) / np.log(z[-eighth].imag / z[-3 * eighth].imag)
                if last
                else inf
            )
            left_out = (
                2 * sizes[-eighth // 4 :].max() * _FIRST_BLOCK * 2**index / (fall - 1)
                if fall > 1
                else inf
            )
            if left_out < _NEGLIGIBLE * size:
                break
        reach = abs(self._centre_and_spread[0] + shift) + 2 * _APART / abs(alpha)
        copies = 4 * reach**power * np.exp(bounds + np.array([0, 2 * alpha * shift]) - _APART).sum()
        return arb(value, rounding + left_out + copies)

    def mean(self, power: int, shift: float, side: int) -> arb:
        """E[exp(a.x) u^k] on the event that u has this sign, for u = b.x + shift."""
        # The rarer event is found directly, and the other from it.
        rarer = -1 if self._centre_and_spread[0] + shift > 0 else 1
        for own in (rarer, -rarer):
            if found := self._alpha(own):
                part = own * self._line(power, shift, *found)
                return part if own == side else self.whole(power, shift) - part
        raise NotFollowedError
