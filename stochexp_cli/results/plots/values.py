"""The picture of values at given times: one panel for each quantity."""

from math import nan

import numpy as np
from matplotlib.figure import Figure

from stochexp_cli.expectations.values.table import Table
from stochexp_cli.results.notes import name_of
from stochexp_cli.results.plots.frame import framed, legend
from stochexp_cli.symbolic.balls import to_float

_MOST_MARKED = 25


def figure(table: Table) -> Figure:
    labels = [name_of(quantity, table.model.increments) for quantity in table.quantities]
    picture, panels = framed(table.model, labels)
    for axes, cells in zip(panels, table.cells, strict=True):
        pairs = list(zip(table.times, cells, strict=True))
        points = sorted(
            (to_float(time), nan if cell.value is None else cell.value, cell.error or 0)
            for time, cell in pairs
            if time is not None
        )
        times, values, errors = np.array(points).reshape(-1, 3).T
        marker = "o" if len(times) <= _MOST_MARKED else ""
        axes.plot(times, values, marker=marker, markersize=4, label="value")
        low, high = values - errors, values + errors
        axes.fill_between(times, low, high, alpha=0.25, linewidth=0, label="its error")
        doubted = [
            (to_float(t), c.value)
            for t, c in pairs
            if c.caveat and t is not None and c.value is not None
        ]
        if doubted:
            axes.plot(*zip(*doubted, strict=True), "x", color="C3", label="has a caveat")
        for time, cell in pairs:
            if time is None and cell.value is not None:
                label = "long run, with a caveat" if cell.caveat else "long run"
                axes.axhline(cell.value, color="0.3", linestyle="--", linewidth=1, label=label)
        legend(axes)
    return picture
