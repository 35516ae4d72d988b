"""Maximum likelihood with no truncation in the step: by a formula, or by numerical densities."""

from stochexp_cli.estimation.likelihood import TrueLikelihood
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Estimator, Request, UnsuitedError
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.stepwise import Stepwise
from stochexp_cli.process.process import Process


def _set_up(request: Request, process: Process, space: ParameterSpace, steps: Steps) -> Estimator:
    likelihood = TrueLikelihood(request, process, space, steps)
    if solvers := likelihood.known_law():
        return likelihood.by_known_law(solvers)
    if not request.method:
        raise UnsuitedError("no formula was found for the transition density")
    return likelihood.by_solvers([])


METHOD = Stepwise(5, _set_up, takes_order=False)
