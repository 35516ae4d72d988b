"""`fit`: its options, and the estimates as Python callers hold them."""

from collections.abc import Iterable, Iterator, Mapping
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from stochexp_cli import limits, reporting
from stochexp_cli.api.data import data_options
from stochexp_cli.api.density import HIGHEST_ORDER
from stochexp_cli.api.files import FileName, open_output, open_plot
from stochexp_cli.api.models import Model, system_of
from stochexp_cli.api.moments import as_labels
from stochexp_cli.checks import as_expr, as_iterations, choice, whole_number
from stochexp_cli.data.reading import read_data
from stochexp_cli.discovery import methods_in, names_in
from stochexp_cli.errors import InputError, MissingError, as_own_errors, located
from stochexp_cli.estimation import fitting, methods
from stochexp_cli.estimation.preparation import initial_from_data
from stochexp_cli.estimation.problem import Fitted, Request
from stochexp_cli.model.rewriting import with_parameters
from stochexp_cli.model.tokens import as_name
from stochexp_cli.process.quantity_parser import parse_quantity
from stochexp_cli.results.fit import fields, fit_lines, latex_table
from stochexp_cli.results.tables import notebook_table
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.printing import show

FORMATS = ("text", "json", "latex", "csv")
_TABLE_SUFFIXES = {".txt": "text", ".json": "json", ".tex": "latex"} | dict.fromkeys(
    (".csv", ".tsv", ".xls", ".xlsx"), "csv"
)
_MARK = "# The parameters were estimated by stochexp fit.\n"


def _pairs(option: str, given: Any, shape: str) -> Iterator[tuple[str, Any]]:
    items = (
        given.items()
        if isinstance(given, Mapping)
        else ([given] if isinstance(given, str) else given or ())
    )
    seen = set()
    for item in items:
        written, value = item.partition("=")[::2] if isinstance(item, str) else item
        name = as_name(str(written).strip())
        if name is None or name in seen or (isinstance(value, str) and not value):
            raise InputError(f"{option} {str(item)[:60]}: write it as {shape}, once for each name.")
        seen.add(name)
        yield name, value


def _number(value: Any) -> float:
    if str(value).strip().lstrip("+-") == "inf":
        return float(str(value))
    expr = as_expr(value)
    if expr.symbols():
        raise InputError(f"'{value}' is not a number.")
    return to_float(expr)


def _starts(given: Any) -> dict[str, float]:
    starts = {}
    for name, value in _pairs("--start", given, "NAME=VALUE"):
        with located(f"--start {name}"):
            starts[name] = _number(value)
    return starts


def _bounds(given: Any) -> dict[str, tuple[float, float]]:
    bounds = {}
    for name, value in _pairs("--bound", given, "NAME=LOW:HIGH"):
        with located(f"--bound {name}"):
            ends = (
                value.split(":")
                if isinstance(value, str)
                else list(value)
                if isinstance(value, Iterable)
                else []
            )
            numbers = [
                far if end in (None, "") else _number(end)
                for end, far in zip(ends, (-inf, inf), strict=False)
            ]
            if len(ends) != 2 or numbers[0] >= numbers[1]:
                raise InputError(
                    "write LOW:HIGH with LOW below HIGH, as in 0:5. Either may be left out, as in "
                    "0:"
                )
            bounds[name] = numbers[0], numbers[1]
    return bounds


class Fit:
    """`estimates` and `standard_errors` are by name, and `model` has the fitted values."""

    def __init__(self, fitted: Fitted, model: Model) -> None:
        self._fitted, self._model, plain = fitted, model, fields(fitted)
        self.kind: str = plain["kind"]
        self.method, self.order, self.matched = (
            fitted.method,
            fitted.estimator.order,
            fitted.estimator.matched,
        )
        self.iterations, self.parameters = fitted.request.iterations, fitted.names
        self.converged, self.warnings, self.correlation = (
            fitted.converged,
            fitted.warnings,
            fitted.correlation,
        )
        self.observations: int = plain["observations"]
        self.paths: int = plain["paths"]
        self.estimates: dict[str, float] = plain["estimates"]
        self.standard_errors: dict[str, float | None] = plain["standard_errors"]
        self.intervals = {
            name: ends and np.array(ends) for name, ends in plain["intervals"].items()
        }
        self.log_likelihood: float | None = plain["log_likelihood"]
        self.aic: float | None = plain["aic"]
        self.bic: float | None = plain["bic"]
        self.j_statistic: float | None = plain["j_statistic"]
        self.j_p_value: float | None = plain["j_p_value"]

    @property
    def _found(self) -> dict[str, str]:
        values = {**initial_from_data(self._fitted.request), **self.estimates}
        return {name: f"{value:.10g}" for name, value in values.items()}

    @property
    def model(self) -> Model:
        """With the estimates, and the first observation for an initial value that had none."""
        return self._model.set(self._found)

    @property
    def set(self) -> dict[str, Any]:
        return {name: to_sympy(value) for name, value in self._fitted.request.model.fixed.items()}

    def __getitem__(self, name: Any) -> float:
        if str(name) not in self.estimates:
            raise MissingError(
                f"'{name}' was not estimated. The parameters are {', '.join(self.parameters)}."
            )
        return self.estimates[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def render(self, format: str = "text") -> str:
        """What the command prints."""
        return "".join(
            f"{line}\n" for line in fit_lines(self._fitted, choice("--format", format, FORMATS))
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.estimates.items())
        return f"<Fit by {self.method}{', not converged' * (not self.converged)}: {values}>"

    def _repr_latex_(self) -> str:
        return notebook_table(*latex_table(self._fitted))


def _check_output(out: FileName | None) -> None:
    if out is not None and str(out) == "-":
        raise InputError("-o -: the table goes to standard output. Give the model a file name.")
    if out is not None and Path(out).is_file():
        with Path(out).open("rb") as file:
            content = file.read(limits.MODEL_BYTES)
        if content and _MARK.encode() not in content:
            raise InputError(f"{out}: this file exists, and would be lost. Choose another -o.")
    if out is not None and (meant := _TABLE_SUFFIXES.get(Path(out).suffix.lower())):
        reporting.warn(
            f"-o writes the fitted model as YAML, whatever the name {out} suggests. For the table "
            f"of estimates, give --format {meant} and redirect the output."
        )


@as_own_errors
def fit(
    model: Model,
    data: Any,
    *,
    method: str | None = None,
    order: int | None = None,
    iterations: int | None = None,
    of: Any = (),
    start: Any = None,
    bound: Any = None,
    column: Any = None,
    time: Any = None,
    dt: Any = None,
    span: Any = None,
    dates: str | None = None,
    out: FileName | None = None,
    plot: FileName | None = None,
) -> Fit:
    """Estimate every parameter that has no value. A fit that fails has `converged` false, and
    warns.

    `start` maps names to values, and `bound` maps them to (low, high), where None is no bound.
    """
    system = system_of(model, timed=False)
    method = method and choice("--method", method, names_in(methods))
    if order is not None and iterations is not None:
        raise InputError("give --order or --iterations, not both.")
    order = None if order is None else whole_number("--order", order, 1, HIGHEST_ORDER)
    quantities = tuple(parse_quantity(label, system) for label in as_labels([of]))
    starts, bounds, options = (
        _starts(start),
        _bounds(bound),
        data_options(column, time, dt, span, dates),
    )
    _check_output(out)
    needs_all = len(system.states) == 1 or (method and not methods_in(methods)[method].uses_initial)
    wanted = system.states if needs_all else ()
    samples = read_data(data, wanted, options, () if needs_all else system.states)
    if not samples.values:
        samples = read_data(data, system.states, options)
    request = Request(
        system, samples, method, order, as_iterations(iterations), quantities, starts, bounds
    )
    with open_plot(plot) as save, open_output(out, is_artifact=False) as workspace:
        result = Fit(fitting.fit(request), model)
        for warning in result.warnings:
            reporting.warn(f"{warning}.")
        if plot:
            from stochexp_cli.results.plots.fit import fit_figure

            save(fit_figure(result._fitted))
        if out is not None and result.converged:
            values = {name: show(value) for name, value in model._values.items()} | result._found
            text = with_parameters(model._text.replace(_MARK, ""), values)
            with workspace.publishing() as file:
                file.write(f"{text.rstrip()}\n{_MARK}".encode())
    return result
