"""Quick, rough samples of the state. Lost paths are nan."""

from collections.abc import Iterator, Sequence

import numpy as np

from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.process import Process
from stochexp_cli.simulation.drawing import generator
from stochexp_cli.simulation.grids import divided, march
from stochexp_cli.simulation.plans import quick_plan_for
from stochexp_cli.simulation.stepping import InitialLaw, drop_lost


def endless_pilot(process: Process, span: float, paths: int, parts: int) -> Iterator[Array]:
    """A quarter of that span apart, if no coefficient holds t. Each step is cut into `parts`."""
    initial, random = InitialLaw(process), generator(0)
    marks = np.linspace(0, span, 5)[1:].tolist()
    stepper, grid = quick_plan_for(initial, marks)
    grid, state = divided(grid, parts), initial(random, paths)
    while True:
        for time, now in zip(grid.tolist(), march(stepper, grid, state, random), strict=True):
            if time in marks:
                drop_lost(state := now)
                yield state


def pilot_sample(
    initial: InitialLaw, times: Sequence[float], paths: int, parts: int = 1
) -> dict[float, Array]:
    """At each time."""
    with np.errstate(all="ignore"):
        stepper, grid = quick_plan_for(initial, times)
        grid, random = divided(grid, parts), generator(0)
        states = march(stepper, grid, initial(random, paths), random)
        wanted = set(times)
        found = {t: state for t, state in zip(grid.tolist(), states, strict=True) if t in wanted}
    for state in found.values():
        drop_lost(state)
    return found
