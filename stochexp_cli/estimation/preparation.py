"""What a fit is to estimate, by which method, and from which start."""

from dataclasses import replace

import numpy as np

from stochexp_cli.errors import InputError, did_you_mean
from stochexp_cli.estimation.means import exact_number
from stochexp_cli.estimation.problem import Request
from stochexp_cli.estimation.samples import Ensemble
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import HORIZON
from stochexp_cli.model.settings import require_values
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import symbol, symbols_in


def _in_equations(model: Model) -> set[str]:
    rows = (*model.fields, *model.correlation)
    return symbols_in(expr for row in rows for expr in row)


def only_initial(model: Model) -> set[str]:
    """The names that occur in the initial values and nowhere else."""
    return symbols_in(model.initial) - _in_equations(model)


def initial_from_data(request: Request) -> dict[str, float]:
    """The parameters that are an observed state's initial value and nothing else."""
    model = request.model
    used = _in_equations(model)
    starts = dict(zip(model.initial, model.variables, strict=True))
    return {
        name: float(request.data.values[state][0])
        for name in model.parameters
        if name not in used and (state := starts.get(symbol(name))) in request.data.values
    }


def with_start(request: Request) -> Request:
    """For matching moments: the model starts where the paths do."""
    model, data = request.model, request.data
    Ensemble(data, model.increments).check()
    initial = list(model.initial)
    for place, state in enumerate(model.variables):
        if state in data.values and not model.increments:
            first = float(data.values[state][0])
            if not initial[place].symbols() and not np.isclose(
                to_float(initial[place]), first, 1e-6, 0
            ):
                raise InputError(
                    f"{data.name}, row {data.rows[0]}: {state} starts at {first:g}, but in the "
                    f"model "
                    f"at {to_float(initial[place]):g}. Correct 'initial', or leave it out."
                )
            initial[place] = exact_number(first)
    return replace(request, model=replace(model, initial=tuple(initial)))


def unknowns(request: Request, method: str, initial_only: set[str]) -> tuple[str, ...]:
    model = request.model
    in_start = symbols_in(model.initial) if method == "moments" else set()
    names = tuple(name for name in model.parameters if name not in initial_only - in_start)
    require_values(_in_equations(model) - {*model.variables, *names})
    if not names:
        raise InputError(
            "every parameter has a value, so there is nothing to estimate. Leave some empty in "
            "the model."
        )
    for option, given in (("--start", request.starts), ("--bound", request.bounds)):
        for name in given.keys() - set(names):
            raise InputError(
                f"{option} {name}: not a parameter to be estimated.{did_you_mean(name, names)} "
                f"They are {', '.join(names)}."
            )
    return names


def method_for(request: Request) -> str | None:
    """None leaves the choice between the two likelihoods open."""
    model, data = request.model, request.data
    unseen = [name for name in model.variables if name not in (*data.values, HORIZON)]
    is_matched = bool(request.quantities or request.iterations)
    if request.method is None and (is_matched or (unseen and len(data.starts) > 1)):
        return "moments"
    if request.method != "moments" and is_matched:
        raise InputError("--of and --iterations go with --method moments.")
    if request.method != "moments" and unseen:
        raise InputError(
            f"{data.name}: no column for {', '.join(unseen)}. Give one, as in --column "
            f"{unseen[0]}=NAME. "
            "Only --method moments, on many paths from one start, does without."
        )
    return request.method


def as_increments(request: Request) -> Request:
    data = request.data
    sizes = np.diff(data.starts, append=len(data.times))
    values = {name: v - np.repeat(v[data.starts], sizes) for name, v in data.values.items()}
    return replace(request, data=replace(data, values=values))
