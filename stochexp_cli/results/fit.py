"""Estimates with their errors, as text, JSON, LaTeX or CSV."""

from collections.abc import Iterator
from math import isfinite, log
from statistics import NormalDist
from typing import Any

from flint import arb

from stochexp_cli.estimation.problem import Covariance, Fitted
from stochexp_cli.results.formats import csv
from stochexp_cli.results.formats.json import dumps, finite_or_null
from stochexp_cli.results.formats.typesetting import LatexPrinter
from stochexp_cli.results.notes import heading_notes, moment_notes, one_line
from stochexp_cli.results.tables import columns, tabular
from stochexp_cli.symbolic.printing import Printer

_QUANTILE = NormalDist().inv_cdf(0.975)


def _rows(fitted: Fitted) -> Iterator[tuple[str, float, float, float, float]]:
    for name, value, error in zip(
        fitted.names, fitted.estimates.tolist(), fitted.errors.tolist(), strict=True
    ):
        yield name, value, error, value - _QUANTILE * error, value + _QUANTILE * error


def _goodness(fitted: Fitted) -> dict[str, Any]:
    if fitted.estimator.is_likelihood:
        penalties = {"aic": 2.0, "bic": log(fitted.steps)}
        criteria = {name: 2 * fitted.value + cost * fitted.rank for name, cost in penalties.items()}
        return {"log_likelihood": -fitted.value, **criteria, "j_statistic": None, "j_p_value": None}
    spare = len(fitted.estimator.matched) - fitted.rank
    chance = float(arb(fitted.value).gamma_upper(spare / 2, regularized=1)) if spare > 0 else None
    return {
        "log_likelihood": None,
        "aic": None,
        "bic": None,
        "j_statistic": 2 * fitted.value,
        "j_p_value": chance,
    }


def fields(fitted: Fitted) -> dict[str, Any]:
    rows, estimator, request = list(_rows(fitted)), fitted.estimator, fitted.request
    return {
        "kind": "fit",
        "method": fitted.method,
        "order": estimator.order,
        "iterations": request.iterations,
        "converged": fitted.converged,
        "observations": len(request.data.times),
        "paths": len(request.data.starts),
        "parameters": fitted.names,
        "estimates": {name: value for name, value, *_ in rows},
        "standard_errors": {name: finite_or_null(error) for name, _, error, *_ in rows},
        "intervals": {name: [low, high] if isfinite(low) else None for name, *_, low, high in rows},
        "correlation": [list(map(finite_or_null, row)) for row in fitted.correlation],
        **{key: value and finite_or_null(value) for key, value in _goodness(fitted).items()},
        "matched": estimator.matched,
        "warnings": fitted.warnings,
        "set": {name: Printer("**")(value) for name, value in request.model.fixed.items()},
    }


def _notes(fitted: Fitted) -> Iterator[str]:
    model, estimator = fitted.request.model, fitted.estimator
    yield from heading_notes(model.name, model.description, (), model.fixed)
    yield from moment_notes(bool(model.drivers), False, ())
    yield one_line(f"Method {fitted.method}: {estimator.description}.")
    kind = ", with sandwich standard errors" * (estimator.covariance is Covariance.SANDWICH)
    yield f"{len(fitted.request.data.times):,} observations{kind}."
    yield from (one_line(f"Warning: {warning}.") for warning in fitted.warnings)


def _summary(fitted: Fitted) -> str:
    values = _goodness(fitted)
    if values["log_likelihood"] is not None:
        name = (
            "quasi-log-likelihood"
            if fitted.estimator.covariance is Covariance.SANDWICH
            else "log-likelihood"
        )
        return (
            f"{name} {values['log_likelihood']:.4f}, AIC {values['aic']:.2f}, BIC "
            f"{values['bic']:.2f}"
        )
    if values["j_p_value"] is None:
        return f"Hansen's J is {values['j_statistic']:.3g}, with no quantity to spare for a test"
    return f"Hansen's J is {values['j_statistic']:.3g}, with p = {values['j_p_value']:.2g}"


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}g}" if isfinite(value) else "none"


def latex_table(fitted: Fitted) -> tuple[list[str], list[list[str]]]:
    printer = LatexPrinter((), fitted.names)

    def number(value: float, digits: int) -> str:
        return printer.numeral(f"{value:.{digits}g}") if isfinite(value) else "\\text{none}"

    heads = [
        "",
        *(f"\\text{{{head}}}" for head in ("estimate", "standard error", "95\\% interval")),
    ]
    return heads, [
        [
            printer.symbol(name),
            number(value, 6),
            number(error, 4),
            f"[{number(low, 4)}, {number(high, 4)}]" * isfinite(low),
        ]
        for name, value, error, low, high in _rows(fitted)
    ]


def fit_lines(fitted: Fitted, format_name: str) -> Iterator[str]:
    if format_name == "json":
        yield dumps(fields(fitted))
    elif format_name == "csv":
        rows = ((name, *map(finite_or_null, numbers)) for name, *numbers in _rows(fitted))
        yield from csv.table(
            ("parameter", "estimate", "standard_error", "low", "high"), rows, fitted.names
        )
    elif format_name == "latex":
        yield from tabular([*_notes(fitted), _summary(fitted)], *latex_table(fitted))
    else:
        yield from (f"# {note}" for note in _notes(fitted))
        table = [
            [name, _number(value, 6), _number(error, 4), f"{low:.4g} to {high:.4g}" * isfinite(low)]
            for name, value, error, low, high in _rows(fitted)
        ]
        yield from columns([["parameter", "estimate", "std. error", "95% interval"], *table])
        yield from ("", _summary(fitted))
        if len(fitted.names) > 1:
            pairs = zip(fitted.names, fitted.correlation.tolist(), strict=True)
            cells = [
                [name, *(f"{r: .3f}" if isfinite(r) else "" for r in row)] for name, row in pairs
            ]
            yield ""
            yield from columns([["correlation", *(f" {name}" for name in fitted.names)], *cells])
