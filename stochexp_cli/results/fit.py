"""Estimates with their errors."""

from collections.abc import Iterable, Iterator
from math import isfinite, log
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb

from stochexp_cli.estimation.preparation import initial_from_data
from stochexp_cli.estimation.problem import Covariance, Fitted
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.drivers import law_of
from stochexp_cli.results.base import finite_or_null
from stochexp_cli.results.formats import csv
from stochexp_cli.results.formats.typesetting import LatexPrinter
from stochexp_cli.results.notes import heading_notes, law_notes, one_line
from stochexp_cli.results.tables import Rows, Tabular

if TYPE_CHECKING:
    from stochexp_cli import Model

# Half a unit in the last place of a printed log-likelihood.
_PRINTED = 5e-5
_GOODNESS = ("log_likelihood", "aic", "bic", "j_statistic", "j_p_value")


def _goodness(fitted: Fitted) -> dict[str, float]:
    if fitted.estimator.is_likelihood:
        return {
            "log_likelihood": -fitted.value,
            "aic": 2 * fitted.value + 2 * fitted.rank,
            "bic": 2 * fitted.value + log(fitted.steps) * fitted.rank,
        }
    found = {"j_statistic": 2 * fitted.value}
    if (spare := len(fitted.estimator.matched) - fitted.rank) > 0:
        found["j_p_value"] = float(arb(fitted.value).gamma_upper(spare / 2, regularized=1))
    return found


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}g}" if isfinite(value) else "none"


class Fit(Tabular):
    """`estimates` and `standard_errors` are by name, and `model` has the fitted values."""

    _KEYS = "estimated parameters"

    method: str
    order: int | None
    iterations: int | None
    converged: bool
    observations: int
    paths: int
    parameters: tuple[str, ...]
    estimates: dict[str, float]
    standard_errors: dict[str, float | None]
    intervals: dict[str, Array | None]
    correlation: Array
    log_likelihood: float | None
    log_likelihood_error: float | None
    aic: float | None
    bic: float | None
    j_statistic: float | None
    j_p_value: float | None
    matched: tuple[str, ...]
    lopsided: tuple[str, ...]
    caveats: tuple[str, ...]
    warnings: tuple[str, ...]

    def __init__(self, fitted: Fitted, model: "Model") -> None:
        """`model` starts when the data do."""
        self._fitted, self._model = fitted, model
        request = fitted.request
        columns = np.column_stack([fitted.estimates, fitted.errors, fitted.intervals])
        columns[np.isinf(columns)] = np.nan
        # The estimate, its standard error, and the ends of its interval.
        self._rows = rows = dict(zip(fitted.names, columns.tolist(), strict=True))
        fields = {
            "kind": "fit",
            "method": fitted.method,
            "order": fitted.estimator.order,
            "iterations": request.iterations,
            "converged": fitted.converged,
            "observations": len(request.data.times),
            "paths": len(request.data.starts),
            "parameters": fitted.names,
            "estimates": {name: row[0] for name, row in rows.items()},
            "standard_errors": {name: finite_or_null(row[1]) for name, row in rows.items()},
            "intervals": {
                name: np.array(row[2:]) if self._has_interval(row) else None
                for name, row in rows.items()
            },
            "correlation": fitted.correlation,
            **dict.fromkeys(_GOODNESS),
            **{key: finite_or_null(value) for key, value in _goodness(fitted).items()},
            "log_likelihood_error": None if fitted.error is None else finite_or_null(fitted.error),
            "matched": fitted.estimator.matched,
            "lopsided": fitted.lopsided,
            "caveats": fitted.caveats,
            "warnings": (*fitted.caveats, *fitted.remarks),
            "set": dict(request.model.fixed),
        }
        super().__init__(fields)

    def _has_interval(self, row: list[float]) -> bool:
        return self._fitted.is_profiled or isfinite(row[1])

    @property
    def _found(self) -> dict[str, str]:
        values = {**initial_from_data(self._fitted.request), **self.estimates}
        return {name: f"{value:.10g}" for name, value in values.items()}

    @property
    def model(self) -> "Model":
        """With the estimates, and the first observation for an initial value that had none."""
        return self._model.set(self._found)

    def __getitem__(self, name: Any) -> float:
        return float(self._entry(self.estimates, name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.estimates.items())
        return f"<Fit by {self.method}{', not converged' * (not self.converged)}: {values}>"

    def _notes(self) -> Iterator[str]:
        fitted, model = self._fitted, self._fitted.request.model
        is_sandwich = fitted.estimator.covariance is Covariance.SANDWICH and bool(fitted.names)
        yield from heading_notes(model.name, model.description, (), model.fixed)
        yield from law_notes(law_of(model))
        yield one_line(f"Method {self.method}: {fitted.description}.")
        errors = ", with sandwich standard errors" * is_sandwich
        yield f"{self.observations:,} observations{errors}."
        if fitted.is_profiled:
            yield "The intervals are from the profile. An end that was not found is 'none'."
        elif fitted.lopsided:
            yield (
                f"The likelihood is far from a parabola in {', '.join(fitted.lopsided)}, so take "
                "the intervals from --profile."
            )
        yield from (one_line(f"Warning: {warning}") for warning in self.warnings)

    def _summary(self) -> str:
        found, estimator = _goodness(self._fitted), self._fitted.estimator
        if estimator.is_likelihood:
            value, aic, bic = found.values()
            error = self.log_likelihood_error
            within = f" (within {error:.1g})" if error and error > _PRINTED else ""
            name = f"{'quasi-' * estimator.is_quasi}log-likelihood"
            return f"{name} {value:.4f}{within}, AIC {aic:.2f}, BIC {bic:.2f}"
        test = "no quantity to spare for a test"
        if "j_p_value" in found:
            test = f"p = {found['j_p_value']:.2g}"
        return f"Hansen's J is {found['j_statistic']:.3g}, with {test}"

    def _measures(self) -> dict[str, float]:
        """What there is to show where every parameter was given."""
        keys = ("log_likelihood", "log_likelihood_error", "j_statistic", "j_p_value")
        return {key: self._fields[key] for key in keys if self._fields[key] is not None}

    def _text_tables(self) -> Iterator[Rows]:
        rows: Iterable[list[str]] = (
            [
                name,
                _number(row[0], 6),
                _number(row[1], 4),
                f"{_number(row[2], 4)} to {_number(row[3], 4)}" * self._has_interval(row),
            ]
            for name, row in self._rows.items()
        )
        if self.parameters:
            yield [["parameter", "estimate", "std. error", "95% interval"], *rows]
        yield [[self._summary()]]
        if len(self.parameters) > 1:
            pairs = zip(self.parameters, self.correlation.tolist(), strict=True)
            rows = ([name, *(f"{r: .3f}" * isfinite(r) for r in row)] for name, row in pairs)
            yield [["correlation", *(f" {name}" for name in self.parameters)], *rows]

    def _latex_table(self) -> Rows:
        printer = LatexPrinter((), self.parameters)

        def number(value: float, digits: int = 4) -> str:
            return printer.numeral(f"{value:.{digits}g}") if isfinite(value) else "\\text{none}"

        if not self.parameters:
            pairs = self._measures().items()
            return [
                ["", "\\text{value}"],
                *([f"\\text{{{k.replace('_', ' ')}}}", number(x, 10)] for k, x in pairs),
            ]
        heads = (f"\\text{{{head}}}" for head in ("estimate", "standard error", "95\\% interval"))
        rows = (
            [
                printer.symbol(name),
                number(row[0], 6),
                number(row[1]),
                f"[{number(row[2])}, {number(row[3])}]" * self._has_interval(row),
            ]
            for name, row in self._rows.items()
        )
        return [["", *heads], *rows]

    def _as_latex(self) -> Iterator[str]:
        yield from super()._as_latex()
        yield f"% {self._summary()}"

    def _as_csv(self) -> Iterator[str]:
        if not self.parameters:
            return csv.table(tuple(measures := self._measures()), [tuple(measures.values())], ())
        rows = ((name, *map(finite_or_null, numbers)) for name, numbers in self._rows.items())
        return csv.table(
            ("parameter", "estimate", "standard_error", "low", "high"), rows, self._rows
        )
