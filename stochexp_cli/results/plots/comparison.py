"""The picture of a comparison: one panel for each quantity."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stochexp_cli.expectations.comparison import Comparison
from stochexp_cli.results.comparison import title
from stochexp_cli.results.plots.frame import framed, legend
from stochexp_cli.simulation.bands import CONFIDENCE


def _panel(axes: Any, comparison: Comparison, index: int) -> None:
    estimate = comparison.estimate
    times, mean, margin = estimate.times, estimate.means[:, index], estimate.margins[:, index]
    axes.plot(times, mean, color="0.1", linewidth=1.3, linestyle=":", label="Monte Carlo", zorder=3)
    band = f"its {CONFIDENCE:.0%} band"
    axes.fill_between(times, mean - margin, mean + margin, color="0.78", linewidth=0, label=band)
    word = "iteration" if comparison.of_iterates else "order"
    for curve in comparison.curves:
        values = np.clip(curve.means[:, index], -1e100, 1e100)
        (line,) = axes.plot(times, values, linewidth=1.4, label=f"{word} {curve.depth}")
        if (leaves := curve.leaves[index]) is not None:
            axes.plot(leaves, np.interp(leaves, times, values), "o", color=line.get_color())
    axes.plot([], [], "o", color="0.4", label="leaves the band")
    if (lost := comparison.first_time(estimate.blown_up)) is not None:
        axes.axvline(lost, color="0.3", linestyle="--", linewidth=1, label="first blow-up")
    # Diverging iterates and paths about to blow up must not flatten the picture.
    if len(known := np.flatnonzero(np.isfinite(mean + margin))):
        telling = margin <= np.fmax(
            20 * np.median(margin[known]), np.abs(mean - mean[known[0]]) / 4
        )
        if (calm := (estimate.blown_up == 0) & telling).any():
            low, high = (mean - margin)[calm].min(), (mean + margin)[calm].max()
            room = 0.35 * (high - low) or 1.0
            axes.set_ylim(low - room, high + room)
    axes.set_xlim(0, times[-1])


def figure(comparison: Comparison) -> Figure:
    labels = [title(comparison, index) for index in range(len(comparison.quantities))]
    picture, panels = framed(comparison.model, labels)
    for index, axes in enumerate(panels):
        _panel(axes, comparison, index)
    legend(panels[0])
    return picture
