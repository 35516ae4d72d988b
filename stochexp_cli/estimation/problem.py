"""What a fit is asked for, and what it gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from stochexp_cli.data.reading import Data
from stochexp_cli.estimation.optimiser import Objective
from stochexp_cli.model.model import Model
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.quantities import Quantity


@dataclass(frozen=True)
class Request:
    model: Model
    data: Data
    method: str | None
    order: int | None
    iterations: int | None
    quantities: tuple[Quantity, ...]
    starts: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Approach:
    """One method, set up for one model and its data."""

    method: str
    # How its formulas were found, in words.
    description: str
    order: int | None
    objective: Objective
    # Cheaper objectives with nearly the same minimum. The search for a start uses the first.
    rehearsals: tuple[Objective, ...]
    # The same with the next lower order, if it is not exact.
    lower: Objective | None
    # From the estimate, to further warnings.
    doubts: Callable[[Array], list[str]]
    # From the estimate, to standardised residuals by observed state.
    residuals: Callable[[Array], Array]
    quantities: tuple[Quantity, ...] = ()
    # From a point, to the share of the steps at which a cruder formula stands in.
    crude_share: Callable[[Array], float] = lambda _: 0.0
    # Initial values that the data give.
    initial: Mapping[str, float] = field(default_factory=dict)

    @property
    def matched(self) -> tuple[str, ...]:
        return tuple(quantity.label for quantity in self.quantities)


@dataclass(frozen=True)
class Fitted:
    request: Request
    approach: Approach
    names: tuple[str, ...]
    estimates: Array
    # nan for a parameter that is on a bound, or that the data do not determine.
    covariance: Array
    converged: bool
    # The minimum: minus the log-likelihood, or half of Hansen's J.
    value: float
    # How many combinations of the parameters the data determine.
    rank: int
    # Whether the next lower order gives nearly the same estimates.
    is_settled: bool
    warnings: tuple[str, ...]

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Array:
        return np.clip(self.covariance / np.outer(self.errors, self.errors), -1, 1)

    @property
    def steps(self) -> int:
        return len(self.request.data.times) - len(self.request.data.starts)
