"""What the likelihoods share that take every state as observed, and go from row to row."""

from collections.abc import Callable, Iterator

from stochexp_cli.errors import InputError
from stochexp_cli.estimation.centring import centred, uncentred
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Estimator, Request
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.transition.taylor import covariance_of, determinant_and_inverse
from stochexp_cli.process.process import Process

# The search for a start uses no more steps than this. They place it within a few per cent.
SEARCHED_STEPS = 1500

_SetUp = Callable[[Request, Process, ParameterSpace, Steps], Estimator]


class Stepwise:
    """A `problem.Method`, from a function that sets up its estimator."""

    uses_initial = False

    def __init__(self, rank: int, set_up: _SetUp, takes_order: bool = True) -> None:
        self.rank = rank
        self._set_up, self._takes_order = set_up, takes_order

    def is_default_for(self, request: Request) -> bool:
        return not request.is_for_moments and (self._takes_order or not request.order)

    def prepared(self, request: Request) -> Request:
        if request.quantities or request.iterations:
            raise InputError("--of and --iterations go with --method moments.")
        if request.order and not self._takes_order:
            raise InputError(f"--method {request.method} has no order. Leave out --order.")
        if hidden := request.hidden:
            raise InputError(
                f"{request.data.name}: no column for {', '.join(hidden)}. Give one, as in --column "
                f"{hidden[0]}=NAME. Only --method moments, on many paths from one start, does "
                "without."
            )
        return request

    def estimators(self, request: Request, space: ParameterSpace) -> Iterator[Estimator]:
        model, data = request.model, request.data
        count = len(data.times) - len(data.starts)
        if space.names and count * len(model.states) <= len(space.names) + 1:
            raise InputError(
                f"{data.name}: too few rows. Rows {data.rows.min()} to {data.rows.max()} make "
                f"{count} step{'s' * (count != 1)}, and there are {len(space.names)} parameters "
                "to estimate."
            )
        space.check_rows()
        moved, origins = centred(request, space.names)
        steps = Steps.of(moved.data, model.states)
        yield uncentred(self._set_up(moved, Process.of(moved.model), space, steps), origins)


def least_order(process: Process) -> int:
    """Noise that reaches a state through n others gives it a variance of order 2n + 1."""
    states = process.states
    reached, order = {name for name in states if process.variance(name)}, 1
    while missing := [name for name in states if name not in reached]:
        driven = {name for name in missing if process.drift[name].symbols() & reached}
        if not driven:
            raise InputError(
                f"no noise reaches {', '.join(missing)}, so the data have no likelihood. Give each "
                "some noise, or write its solution into the other equations."
            )
        reached, order = reached | driven, order + 2
    _, inverse = determinant_and_inverse(covariance_of(process))
    return order if inverse else max(order, 3)
