"""The picture of a fit: for each state the data, and the residuals' QQ plot and autocorrelation."""

from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from stochexp_cli.estimation.problem import Fitted
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.results.plots.frame import framed

_PATHS, _LAGS, _POINTS = 30, 30, 2000


def _quantiles(axes: Any, residuals: Array) -> None:
    count = len(residuals)
    normal = ndtri((np.arange(count) + 0.5) / count)
    # Evenly spaced along the axis, which keeps every point of the tails.
    kept = np.unique(
        np.searchsorted(normal, np.linspace(normal[0], normal[-1], _POINTS)).clip(0, count - 1)
    )
    axes.plot(normal[kept], np.sort(residuals)[kept], ".", markersize=3)
    axes.axline((0, 0), slope=1, color="0.4", linewidth=1)
    axes.set(xlabel="normal quantile", ylabel="standardised residual")


def _autocorrelation(axes: Any, residuals: Array) -> None:
    centred, lags = residuals - residuals.mean(), range(1, min(_LAGS, len(residuals) // 2) + 1)
    axes.bar(
        lags, [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags], width=0.5
    )
    band = 1.96 / np.sqrt(len(residuals))
    axes.axhspan(-band, band, color="0.85", zorder=0, label="95% if independent")
    axes.set(xlabel="lag, in steps", ylabel="autocorrelation")
    axes.legend(frameon=False, fontsize="small")


def figure(fitted: Fitted) -> Figure:
    model, data = fitted.request.model, fitted.request.data
    with np.errstate(all="ignore"):
        residuals = fitted.estimator.residuals(fitted.estimates)
    names = [name for name in model.states if name in data.values]
    picture, panels = framed(model, names, extra_columns=2)
    for (series, quantiles, lags), name, own in zip(panels, names, residuals, strict=False):
        for span in islice(data.spans(), _PATHS):
            series.plot(data.times[span], data.values[name][span], linewidth=0.7)
        if len(finite := own[np.isfinite(own)]) > 1:
            _quantiles(quantiles, finite)
            _autocorrelation(lags, finite)
    return picture
