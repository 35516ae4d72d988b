"""`fit`: its options, and the model file that it writes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from stochexp_cli import limits, reporting
from stochexp_cli.api.data import data_options
from stochexp_cli.api.density import HIGHEST_ORDER
from stochexp_cli.api.files import FileName, open_output, open_plot
from stochexp_cli.api.models import Model, as_written
from stochexp_cli.api.moments import as_labels
from stochexp_cli.checks import as_expr, as_iterations, choice, whole_number
from stochexp_cli.data.headers import listed
from stochexp_cli.data.reading import Data, DataOptions, read_data
from stochexp_cli.discovery import methods_in, names_in
from stochexp_cli.errors import InputError, as_own_errors, located
from stochexp_cli.estimation import fitting, methods
from stochexp_cli.estimation.preparation import new_start_time
from stochexp_cli.estimation.problem import Request
from stochexp_cli.model.model import Model as System
from stochexp_cli.model.rewriting import with_parameters, with_start_time
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.tokens import as_name
from stochexp_cli.process.quantity_parser import parse_quantity
from stochexp_cli.process.statistics import check_in_means
from stochexp_cli.results.fit import Fit
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.printing import show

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


def _samples(system: System, source: Any, options: DataOptions, method: str | None) -> Data:
    needs_all = len(system.states) == 1 or (method and not methods_in(methods)[method].uses_initial)
    wanted, optional = (system.states, ()) if needs_all else ((), system.states)
    data = read_data(source, wanted, options, optional)
    if not data.values:
        raise InputError(
            f"{data.name}: no column for {' or '.join(system.states)}, among "
            f"{listed(data.unused)}. Say which holds it, as in --column {system.states[0]}=NAME."
        )
    for name in filter(data.unused.__contains__, system.parameters):
        reporting.warn(
            f"{data.name} has a column '{name}', which is not read: {name} is estimated as a "
            "constant."
        )
    if not (data.is_relative and TIME_NAME in system.variables):
        return data
    first = 0.0 if system.start_time.symbols() else to_float(system.start_time)
    report = reporting.warn if first else reporting.say
    report(f"{data.name}: t is taken to be {first:.12g} at the first row, as at the model's start.")
    return replace(data, times=data.times + first)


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
    profile: bool = False,
) -> Fit:
    """Estimate every parameter that has no value. A fit that fails has `converged` false, and
    warns.

    `start` maps names to values, and `bound` maps them to (low, high), where None is no bound.
    """
    system = as_written(model, timed=False)
    method = method and choice("--method", method, names_in(methods))
    if order is not None and iterations is not None:
        raise InputError("give --order or --iterations, not both.")
    order = None if order is None else whole_number("--order", order, 1, HIGHEST_ORDER)
    quantities = tuple(parse_quantity(label, system) for label in as_labels([of]))
    check_in_means(quantities)
    starts, bounds, options = (
        _starts(start),
        _bounds(bound),
        data_options(column, time, dt, span, dates),
    )
    _check_output(out)
    samples = _samples(system, data, options, method)
    request = Request(
        system,
        samples,
        method,
        order,
        as_iterations(iterations),
        quantities,
        starts,
        bounds,
        bool(profile),
    )
    with open_plot(plot) as save, open_output(out, is_artifact=False) as workspace:
        if (first := new_start_time(request)) is not None:
            model = Model(with_start_time(model._text, f"{first:.15g}"), model._file, model._values)
            if out is not None and not all(value.symbols() for value in system.initial):
                reporting.warn(
                    f"-o: the model will start at t = {first:.12g}, the first row's time, but from "
                    "the initial values that it has now. To start from the data, give them names."
                )
        result = Fit(fitting.fit(request), model)
        for warning in result.warnings:
            reporting.warn(warning)
        save("fit", result._fitted)
        if out is not None and result.converged:
            values = {name: show(value) for name, value in model._values.items()} | result._found
            text = with_parameters(model._text.replace(_MARK, ""), values)
            with workspace.publishing() as file:
                file.write(f"{text.rstrip()}\n{_MARK}".encode())
    return result
