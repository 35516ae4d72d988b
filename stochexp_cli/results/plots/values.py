"""The picture of values at given times: one panel for each quantity."""

from math import nan

import numpy as np
from matplotlib.figure import Figure

from stochexp_cli.expectations.values.table import Table
from stochexp_cli.results.notes import name_of, one_line
from stochexp_cli.symbolic.balls import to_float

_MOST_MARKED = 25


def table_figure(table: Table) -> Figure:
    model = table.model
    figure = Figure(figsize=(8, 1.2 + 2.6 * len(table.cells)), layout="constrained")
    panels = figure.subplots(len(table.cells), sharex=True, squeeze=False)[:, 0]
    for axes, quantity, cells in zip(panels, table.quantities, table.cells, strict=True):
        pairs = list(zip(table.times, cells, strict=True))
        points = sorted(
            (to_float(time), nan if cell.value is None else cell.value, cell.error or 0)
            for time, cell in pairs
            if time is not None
        )
        times, values, errors = np.array(points).reshape(-1, 3).T
        axes.plot(
            times,
            values,
            marker="o" if len(times) <= _MOST_MARKED else "",
            markersize=4,
            label="value",
        )
        axes.fill_between(
            times, values - errors, values + errors, alpha=0.25, linewidth=0, label="its error"
        )
        for time, cell in pairs:
            if time is None and cell.value is not None:
                axes.axhline(cell.value, color="0.3", linestyle="--", linewidth=1, label="long run")
        axes.set_ylabel(name_of(quantity, model.increments), parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    panels[-1].set_xlabel("t")
    figure.suptitle(one_line(model.name or model.description)[:80], parse_math=False)
    return figure
