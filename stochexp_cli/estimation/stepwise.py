"""What the likelihoods share that take every state as observed, and go from row to row."""

from collections.abc import Callable, Iterator

from stochexp_cli.data.reading import first_rows
from stochexp_cli.errors import InputError
from stochexp_cli.estimation.centring import centred, uncentred
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Estimator, Request
from stochexp_cli.estimation.steps import Likelihood, Steps
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.process import Process

# The search for a start uses no more steps than this. They place it within a few per cent.
SEARCHED_STEPS = 1500


class Stepwise:
    """A `problem.Method`, from a function that sets up its estimator."""

    uses_initial = False

    def __init__(
        self, rank: int, set_up: Callable[[Request, Process, ParameterSpace, Steps], Estimator]
    ) -> None:
        self.rank = rank
        self._set_up = set_up

    def is_default_for(self, request: Request) -> bool:
        return not request.is_for_moments

    def prepared(self, request: Request) -> Request:
        if request.quantities or request.iterations:
            raise InputError("--of and --iterations go with --method moments.")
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
        if count * len(model.states) <= len(space.names) + 1:
            raise InputError(
                f"{data.name}: too few rows. Rows {data.rows.min()} to {data.rows.max()} make "
                f"{count} step{'s' * (count != 1)}, and there are {len(space.names)} parameters "
                "to estimate."
            )
        space.check_rows()
        moved, origins = centred(request, space.names)
        steps = Steps.of(moved.data, model.states)
        yield uncentred(self._set_up(moved, Process.of(moved.model), space, steps), origins)


def higher_orders(order: int, states: int) -> range:
    """Fewer for more states, since each order then costs far more."""
    return range(order + 1, order + (3 if states == 1 else 2 if states < 5 else 1))


def fallback_warnings(likelihood: Likelihood, what: str) -> Callable[[Array], list[str]]:
    def warnings_at(point: Array) -> list[str]:
        rows = likelihood.fallback_rows(point).tolist()
        count = f"{len(rows):,} of {len(likelihood.steps):,}"
        return [f"at {count} steps (to row {first_rows(rows)}) {what}"] if rows else []

    return warnings_at
