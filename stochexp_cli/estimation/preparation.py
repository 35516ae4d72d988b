"""What a fit is to estimate, and what it takes from the data instead."""

from dataclasses import replace

import numpy as np

from stochexp_cli.errors import InputError, did_you_mean
from stochexp_cli.estimation.problem import Request
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.settings import require_values
from stochexp_cli.symbolic.expr import exact_number, symbol, symbols_in


def _in_equations(model: Model) -> set[str]:
    rows = (*model.fields, *model.correlation)
    return symbols_in(expr for row in rows for expr in row)


def initial_from_data(request: Request) -> dict[str, float]:
    """The parameters that are an observed state's initial value and nothing else."""
    model = request.model
    used = _in_equations(model)
    starts = dict(zip(model.initial, model.variables, strict=True)) | {model.start_time: TIME_NAME}
    columns = request.data.columns()
    return {
        name: float(columns[state][0])
        for name in model.parameters
        if name not in used and (state := starts.get(symbol(name))) in columns
    }


def new_start_time(request: Request) -> float | None:
    """The time of the first row, if the equations hold t and the model would start at another."""
    model, first = request.model, float(request.data.times[0])
    if TIME_NAME not in model.variables or model.increments:
        return None
    is_open = any(model.start_time == symbol(name) for name in initial_from_data(request))
    return None if is_open or model.start_time == exact_number(first) else first


def unknowns(request: Request, uses_initial: bool, typed: Model) -> tuple[str, ...]:
    """`typed` is the model before its start was taken from the data."""
    model = request.model
    needed = _in_equations(model) | symbols_in(model.initial if uses_initial else ())
    unused = symbols_in([*typed.initial, typed.start_time]) - needed
    names = tuple(name for name in model.parameters if name not in unused)
    require_values(_in_equations(model) - {*model.variables, *names})
    for option, given in (("--start", request.starts), ("--bound", request.bounds)):
        for name in given.keys() - set(names):
            raise InputError(
                f"{option} {name}: not a parameter to be estimated.{did_you_mean(name, names)} "
                f"They are {', '.join(names) or 'none'}."
            )
    return names


def as_increments(request: Request) -> Request:
    data = request.data
    sizes = np.diff(data.starts, append=len(data.times))
    values = {name: v - np.repeat(v[data.starts], sizes) for name, v in data.values.items()}
    return replace(request, data=replace(data, values=values))
