"""What shows two states to tend to one law, and their means to those under it.

Noise must reach every direction, no law may settle on an end, and a Lyapunov function must fall far
out (Meyn and Tweedie, 1993).
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import inf, isfinite

from stochexp_cli.errors import InputError
from stochexp_cli.process.coordinates import geometric_states
from stochexp_cli.process.energy import energies, keeps_a_power_of_its_mass
from stochexp_cli.process.growth import growth
from stochexp_cli.process.oscillator import oscillator
from stochexp_cli.process.process import Process
from stochexp_cli.process.region import region_of
from stochexp_cli.symbolic.calculus import Substitution, derivative
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ZERO, Expr, exact_number
from stochexp_cli.symbolic.ranges import POSITIVE, Box, Range, range_of, signs

# A mean converges with the law if that of any higher power stays bounded.
_HIGHER = 1 + 1 / 64


def _interior(process: Process) -> Box:
    box = region_of(process).box
    return {name: Range(r.low, r.high, frozenset({r.low, r.high})) for name, r in box.items()}


def populations(process: Process) -> list[str]:
    """The states that can only tend to 0, and would stay there."""
    return [name for name in geometric_states(process) if region_of(process).box[name].low == 0]


def leaves_its_ends(process: Process) -> bool:
    """Whether the drift points strictly inwards on each, but for a population's at 0."""
    box, exempt = region_of(process).box, populations(process)
    ends = (
        (name, end, side)
        for name in process.states
        for end, side in ((box[name].low, 1), (box[name].high, -1))
        if isfinite(end) and (end or name not in exempt)
    )
    with suppress(InputError):
        drifts = (
            Substitution({n: exact_number(e)})(process.drift[n]).scaled(s) for n, e, s in ends
        )
        return all(signs(drift, box) == POSITIVE for drift in drifts)
    return False


def _contracts(process: Process, name: str, box: Box) -> bool:
    """Whether a state with no noise forgets its start, whatever the other does."""
    drift = process.drift[name]
    return not indicators_in([drift]) and range_of(derivative(drift, name), box).high < 0


def is_irreducible(process: Process) -> bool:
    """For up to two states. Noise reaches each, itself or through a drift; or its start fades."""
    box = _interior(process)
    noisy = [name for name in process.states if signs(process.variance(name), box) == POSITIVE]
    quiet = [name for name in process.states if not process.variance(name)]
    if len(noisy) + len(quiet) < len(process.states) or len(quiet) > 1:
        return False
    if len(noisy) == 2:
        cross = process.covariance.get((noisy[0], noisy[1]), ZERO)
        determinant = process.variance(noisy[0]) * process.variance(noisy[1]) - cross * cross
        return signs(determinant, box) == POSITIVE
    if not quiet or _contracts(process, quiet[0], box):
        return True
    if not noisy or isfinite(min(box[noisy[0]].high, -box[noisy[0]].low)):
        return False
    slope = derivative(process.drift[quiet[0]], noisy[0])
    return noisy[0] not in slope.symbols() and 0 not in signs(slope, box)


def stay_integrable(process: Process, exprs: Sequence[Expr], angles: Mapping[str, float]) -> bool:
    """Whether paths come back from far out, and these are uniformly integrable over all time."""
    box = {**region_of(process).box, **{name: Range(0, period) for name, period in angles.items()}}
    if all(box[name].is_bounded for name in process.states):
        return all(range_of(expr, box).is_bounded for expr in exprs)

    def order(weights: Mapping[str, float]) -> float:
        return max(
            growth(expr, {**dict.fromkeys(process.states, 0), **weights}, box) for expr in exprs
        )

    if (degree := order(dict.fromkeys(process.states, 1))) == inf:
        return False
    if (found := oscillator(process)) and found.keeps_all_moments:
        return True
    return any(
        energy.has_all_moments or order(energy.weights) < 1
        for energy in energies(process, process.states, box, long_run=True)
    ) or keeps_a_power_of_its_mass(process, box, _HIGHER * max(degree, 1))
