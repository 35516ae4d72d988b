"""The picture of a simulation: a few paths over a fan of quantiles, one panel for each state."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stochexp_cli.model.model import Model
from stochexp_cli.results.plots.frame import framed, legend
from stochexp_cli.simulation.paths import Outcome
from stochexp_cli.simulation.store import Store

_SAMPLES, _SAMPLE_TIMES = 5, 4001
_FAN_PATHS, _FAN_TIMES = 10_000, 201
_FEWEST_FOR_A_FAN = 20
# The share of paths in each band, and its colour.
_BANDS = ((0.98, "#e3ebf4"), (0.9, "#c6d7ea"), (0.5, "#9dbbda"))
_COLOURS = ("#c0392b", "#d68910", "#1e8449", "#7d3c98", "#34495e")


def _fan(axes: Any, store: Store, column: int) -> None:
    times, values = store.thinned(column, _FAN_PATHS, _FAN_TIMES)
    alive = np.isfinite(values).any(axis=0)
    times, values = times[alive], values[:, alive]
    for share, colour in _BANDS:
        low, high = np.nanquantile(values, [(1 - share) / 2, (1 + share) / 2], axis=0)
        axes.fill_between(times, low, high, color=colour, linewidth=0, label=f"{share:.0%}")
    axes.plot(times, np.nanmedian(values, axis=0), color="#1b3f66", linewidth=1.6, label="median")


def _panel(axes: Any, store: Store, column: int) -> None:
    if store.paths >= _FEWEST_FOR_A_FAN:
        _fan(axes, store, column)
    times, samples = store.thinned(column, _SAMPLES, _SAMPLE_TIMES)
    for values, colour in zip(samples, _COLOURS, strict=False):
        axes.plot(times, values, color=colour, linewidth=0.7)
    _, values = store.thinned(column, _FAN_PATHS, _FAN_TIMES)
    if np.isnan(values).any():  # paths on their way to blowing up must not flatten the rest
        low, high = np.nanquantile(values, [0.05, 0.95])
        axes.set_ylim(low - (high - low or 1), high + (high - low or 1))
    axes.set_xlim(store.origin, store.origin + store.until)


def figure(model: Model, outcome: Outcome) -> Figure:
    store = outcome.store
    picture, panels = framed(model, model.states, f"{store.steps:,} steps of {outcome.order}")
    for column, axes in enumerate(panels):
        _panel(axes, store, column)
    if store.paths >= _FEWEST_FOR_A_FAN:
        legend(panels[0], f"of {min(store.paths, _FAN_PATHS):,} paths")
    return picture
