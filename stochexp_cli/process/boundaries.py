"""What a state does at an end of its interval, by Feller's test.

At a small distance d from the end, the variance is taken to be a power A d^p, and the inward drift
B d^r. The scale density is then exp(-int 2 B d^(r-p)/A), and whether the end is reached follows
from p, r and 2B/A (Feller, 1952; Karlin and Taylor, 1981, chapter 15). Nothing here depends on the
origin, the unit or the direction of the state.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from flint import arb

from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.printing import show

# Powers are read off at the distances 2^-k. These are below any scale that a model has, and each k
# doubles the last, so that a factor log(d) can be told from a power.
HALVINGS = (200, 400, 800)
_POWER_DIGITS = 3


class Behaviour(Enum):
    # Never reached: an entrance or a natural boundary.
    INACCESSIBLE = auto()
    # The equation alone does not say what happens at a regular boundary. It reflects where the
    # drift points inwards, and absorbs where the drift and the noise both vanish.
    REFLECTING = auto()
    ABSORBING = auto()
    # Paths get there, and the equation does not say how they go on.
    UNDEFINED = auto()
    # It depends on another state, on t, or on a parameter that has no value.
    UNDETERMINED = auto()


@dataclass(frozen=True)
class Boundary:
    state: str
    location: Expr
    # If not, the location is a very long fraction.
    is_exact: bool
    # 1 if the state lies above it, and -1 if below.
    inward: int
    behaviour: Behaviour
    # Whether the model has values on its other side.
    is_defined_beyond: bool
    noise_vanishes: bool
    # Whether the drift throws the state back without limit, as 1/y does at 0.
    has_repelling_pole: bool

    @property
    def is_a_barrier(self) -> bool:
        """Whether a condition stops paths there, with the noise at full strength."""
        return self.behaviour is Behaviour.ABSORBING and not self.noise_vanishes

    @property
    def value(self) -> float:
        return to_float(self.location)

    @property
    def label(self) -> str:
        return show(self.location) if self.is_exact else f"{self.value:.6g}"


@dataclass(frozen=True)
class PowerLaw:
    # Infinite for a function that is 0, or falls faster than any power.
    power: float
    # The value at the least distance.
    nearest: arb

    @staticmethod
    def through(values: Sequence[arb]) -> "PowerLaw":
        """From the values at the distances of `HALVINGS`."""
        if any(value.contains(0) for value in values):
            return PowerLaw(inf, arb(0))
        far, middle, near = (abs(value).log() / arb(2).log() for value in values)
        outer, inner = (far - middle) / HALVINGS[0], (middle - near) / HALVINGS[1]
        # A logarithm adds twice as much to the outer slope as to the inner.
        return PowerLaw(round(float(2 * inner - outer), _POWER_DIGITS), values[-1])


def _is_reached(variance: PowerLaw, drift: PowerLaw) -> bool:
    if round(drift.power - variance.power, _POWER_DIGITS) < -1:  # the drift outweighs the noise
        return drift.nearest < 0 and drift.power < 1
    # The scale density is d^-index. For CIR, an index of 1 or more is Feller's condition.
    index = float(2 * drift.nearest / variance.nearest / 2 ** HALVINGS[-1])
    return variance.power < 2 and index < 1


def classify(
    variance: PowerLaw, drift: PowerLaw, is_defined_beyond: bool, drift_varies: bool
) -> Behaviour | None:
    """`drift` is the inward one. None if paths pass through the point, so that it is no end."""
    noise_vanishes, is_inward = variance.power > 0, drift.nearest > 0
    if variance.power >= 2 and drift.power >= 1:  # Lipschitz, so no path meets the one at rest
        return Behaviour.INACCESSIBLE
    if noise_vanishes and drift.power > 0:
        return Behaviour.ABSORBING if _is_reached(variance, drift) else Behaviour.INACCESSIBLE
    if is_defined_beyond:
        is_carried_over = drift.power == 0 and (drift_varies or not is_inward)
        is_regular = round(drift.power - variance.power, _POWER_DIGITS) > -1
        if is_carried_over if noise_vanishes else is_regular:
            return None
    if is_inward and (noise_vanishes or drift.power < 0):
        return Behaviour.REFLECTING if _is_reached(variance, drift) else Behaviour.INACCESSIBLE
    return Behaviour.UNDEFINED
