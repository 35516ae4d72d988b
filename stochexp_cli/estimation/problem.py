"""What a fit is asked for, what a method of fitting provides, and what a fit gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np

from stochexp_cli.data.reading import Data
from stochexp_cli.errors import InputError
from stochexp_cli.estimation.optimiser import Derivatives, Objective
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.quantities import Quantity

# In a log-likelihood: an error that changes no test or comparison of models.
TOLERANCE = 0.1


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
    profile: bool = False

    @property
    def hidden(self) -> list[str]:
        """The variables that have no column."""
        return [name for name in self.model.variables if name not in (*self.data.values, TIME_NAME)]

    @property
    def is_for_moments(self) -> bool:
        has_ensemble = len(self.data.starts) > 1
        return bool(self.quantities or self.iterations or (self.hidden and has_ensemble))


class Covariance(Enum):
    """How an objective's curvature gives the covariance of its estimates."""

    # Of a likelihood: the inverse of the Hessian H.
    HESSIAN = auto()
    # Of a quasi-likelihood: H^-1 S H^-1, where S is the scores' outer product (White, 1982).
    SANDWICH = auto()
    # Of moments that are matched with efficient weights: the inverse of J'J (Hansen, 1982).
    JACOBIAN = auto()


@dataclass(frozen=True)
class Estimator:
    """One method, set up for one model and its data."""

    # How its formulas were found, in words.
    description: str
    order: int | None
    objective: Objective
    covariance: Covariance
    # Cheaper objectives with nearly the same minimum. The search for a start uses the first.
    surrogates: tuple[Objective, ...]
    # These three take an estimate. The residuals are standardised, and by observed state.
    residuals: Callable[[Array], Array]
    caveats_at: Callable[[Array], list[str]] = lambda _: []
    # For a true likelihood whose objective does not check itself.
    error_at: Callable[[Array], float] | None = None
    # The objective itself, but cheaper and less accurate.
    rough: Objective | None = None
    # The same with the next lower order, if that is its only check.
    lower: Objective | None = None
    quantities: tuple[Quantity, ...] = ()
    # The orders to try in turn, if this one has not settled.
    further_orders: Sequence[int] = ()
    # Another `--method` to advise if this one fails.
    alternative: str | None = None

    @property
    def is_likelihood(self) -> bool:
        return self.covariance is not Covariance.JACOBIAN

    @property
    def is_quasi(self) -> bool:
        return self.covariance is Covariance.SANDWICH and self.error_at is None

    @property
    def matched(self) -> tuple[str, ...]:
        return tuple(quantity.label for quantity in self.quantities)


class UnsuitedError(InputError):
    """This method does not suit the model or the data, though another may."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(reason)
        self.advice = advice


class Method(Protocol):
    # With no --method, those that are a default for the request are tried in this order.
    rank: int
    # Whether it takes the start from `initial`, so that the names there are estimated too.
    uses_initial: bool

    def is_default_for(self, request: Request) -> bool: ...

    def prepared(self, request: Request) -> Request:
        """The request, checked, and in the form that `estimators` takes."""

    def estimators(self, request: Request, space: ParameterSpace) -> Iterator[Estimator]:
        """More than one only where a later one may determine what the first does not."""


@dataclass(frozen=True)
class Fitted:
    request: Request
    method: str
    estimator: Estimator
    names: tuple[str, ...]
    estimates: Array
    # nan for a parameter that is on a bound, or that the data do not determine.
    covariance: Array
    converged: bool
    # At the minimum, of minus the log-likelihood or half of Hansen's J.
    local: Derivatives
    # How many combinations of the parameters the data determine.
    rank: int
    # Whether the next lower order gives nearly the same estimates.
    is_settled: bool
    # By parameter: the ends of its 95% interval. They are infinite or nan where none was found.
    intervals: Array
    # Doubts, and other things worth a warning, in sentences.
    caveats: tuple[str, ...]
    remarks: tuple[str, ...]
    # These wait until the fit has been checked.
    description: str = ""
    error: float | None = None
    is_profiled: bool = False
    # The parameters whose profile is far from the parabola that their standard errors assume.
    lopsided: tuple[str, ...] = ()

    @property
    def value(self) -> float:
        return self.local.value

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Array:
        return np.clip(self.covariance / np.outer(self.errors, self.errors), -1, 1)

    @property
    def steps(self) -> int:
        return len(self.request.data.times) - len(self.request.data.starts)
