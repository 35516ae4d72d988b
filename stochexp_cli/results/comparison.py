"""A comparison as text or JSON."""

from collections.abc import Iterator
from math import isfinite

from stochexp_cli.expectations.comparison import Comparison
from stochexp_cli.process.drivers import law_of
from stochexp_cli.results.base import dumps, finite_or_null
from stochexp_cli.results.notes import law_notes, name_of
from stochexp_cli.results.tables import columns
from stochexp_cli.simulation.bands import CONFIDENCE


def title(comparison: Comparison, index: int) -> str:
    quantity, model = comparison.quantities[index], comparison.model
    if quantity.label not in model.states:
        return name_of(quantity, model.increments)
    state = quantity.label
    return f"E[{state}(t) - {state}(0)]" if model.increments else f"E[{state}(t)]"


def _comparison_json(comparison: Comparison) -> str:
    estimate, labels = comparison.estimate, [quantity.label for quantity in comparison.quantities]

    def by_label(values: Iterator[float | None] | list[float | None]) -> dict[str, float | None]:
        return dict(zip(labels, values, strict=True))

    curves = [
        {
            "iterations" if comparison.of_iterates else "order": curve.depth,
            "exact_through": curve.exact_through,
            "means": by_label(map(finite_or_null, curve.means[-1])),
            "leaves_band": by_label(curve.leaves),
        }
        for curve in comparison.curves
    ]
    simulation = {
        "paths": comparison.sampling.paths,
        "seed": comparison.sampling.seed,
        "steps": estimate.steps,
        "means": by_label(map(finite_or_null, estimate.means[-1])),
        "margins": by_label(map(finite_or_null, estimate.margins[-1])),
        "blown_up": int(estimate.blown_up[-1]),
        "first_blow_up": comparison.first_time(estimate.blown_up),
        "bias_above_noise_from": comparison.first_time(~estimate.settled),
    }
    about = {"until": float(estimate.times[-1]), "increments": comparison.model.increments}
    return dumps({"kind": "comparison", **about, "monte_carlo": simulation, "curves": curves})


def _comparison_notes(comparison: Comparison) -> Iterator[str]:
    estimate, sampling = comparison.estimate, comparison.sampling
    yield (
        f"Monte Carlo: {sampling.paths:,} paths, seed {sampling.seed}, {estimate.steps:,} steps. "
        f"The band holds all times at once with {CONFIDENCE:.0%} confidence."
    )
    yield from law_notes(law_of(comparison.model))
    if not comparison.of_iterates:
        yield "A field or quantity is not polynomial, so Taylor polynomials stand in for iterates."
    if (lost := comparison.first_time(estimate.blown_up)) is not None:
        yield (
            f"Warning: {estimate.blown_up[-1]:,} paths blew up, the first by t = {lost:g}. From "
            "there the band is of the other paths, and the true mean may not exist."
        )
    if estimate.undefined:
        yield (
            f"Warning: an expression has no value on up to {estimate.undefined:,} paths, so its "
            "mean does not exist. Its band is of the other paths."
        )
    if estimate.left_domain:
        count = estimate.left_domain
        yield f"{count:,} paths crossed a pole, or took a root's base below 0, which counts as 0."
    if (biased := comparison.first_time(~estimate.settled)) is None:
        yield "No step bias above half the standard error shows at any time."
    else:
        yield (
            f"Warning: the step bias is first above half the standard error at t = {biased:g}. "
            "The band is widened by it; a larger --max-steps may narrow it."
        )


def comparison_lines(comparison: Comparison, format_name: str) -> Iterator[str]:
    if format_name == "json":
        yield _comparison_json(comparison)
        return
    yield from (f"# {note}" for note in _comparison_notes(comparison))
    estimate, word = comparison.estimate, "iteration" if comparison.of_iterates else "order"
    for index in range(len(comparison.quantities)):
        rows = [["", "exact through", f"at t = {estimate.times[-1]:g}", "leaves the band at"]]
        for curve in comparison.curves:
            leaves = "stays inside" if (time := curve.leaves[index]) is None else f"t = {time:g}"
            value = f"{curve.means[-1, index]:.6g}"
            rows.append([f"{word} {curve.depth}", f"t^{curve.exact_through}", value, leaves])
        mean, margin = estimate.means[-1, index], estimate.margins[-1, index]
        band = f"{mean:.6g} ± {float(f'{margin:.2g}'):g}"
        if not isfinite(mean):
            band = "no path left" if estimate.blown_up[-1] else "no value"
        yield from ("", title(comparison, index), *columns([*rows, ["Monte Carlo", "", band, ""]]))
