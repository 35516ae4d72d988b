"""`compare`: the iterations' means beside a simulation."""

from collections.abc import Sequence
from dataclasses import replace

from stochexp_cli.api.files import FileName, open_plot
from stochexp_cli.api.models import Model, system_of
from stochexp_cli.api.times import origin_of, time_until
from stochexp_cli.checks import as_iterations, whole_number
from stochexp_cli.expectations import comparison
from stochexp_cli.process.quantity_parser import parse_quantity
from stochexp_cli.simulation.bands import Sampling


def _on_clock(result: comparison.Comparison, origin: float) -> comparison.Comparison:
    curves = [
        replace(curve, leaves=[t if t is None else origin + t for t in curve.leaves])
        for curve in result.curves
    ]
    estimate = replace(result.estimate, times=origin + result.estimate.times)
    return replace(result, estimate=estimate, curves=curves)


def compare(
    model: Model,
    of: Sequence[str],
    until: object,
    iterations: int | None,
    paths: int,
    seed: int,
    max_steps: int,
    plot: FileName | None,
) -> comparison.Comparison:
    system = system_of(model, timed=False)
    horizon = time_until(until, system)
    quantities = [parse_quantity(label, system) for label in dict.fromkeys(of)]
    sampling = Sampling(
        whole_number("--paths", paths, 100, 10**7),
        whole_number("--seed", seed, 0),
        whole_number("--max-steps", max_steps, 400),
    )
    with open_plot(plot) as save:
        result = comparison.compare(
            system, quantities, horizon, as_iterations(iterations), sampling
        )
        result = _on_clock(result, origin_of(system))
        save("comparison", result)
    return result
