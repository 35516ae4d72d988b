"""Maximum likelihood, with Aït-Sahalia's (2002, 2008) expansion of the log transition density.

Steps that it cannot serve get numerical densities.
"""

from stochexp_cli.estimation.likelihood import TrueLikelihood
from stochexp_cli.estimation.parameters import ParameterSpace
from stochexp_cli.estimation.problem import Estimator, Request
from stochexp_cli.estimation.steps import Steps
from stochexp_cli.estimation.stepwise import Stepwise
from stochexp_cli.process.process import Process


def _set_up(request: Request, process: Process, space: ParameterSpace, steps: Steps) -> Estimator:
    likelihood = TrueLikelihood(request, process, space, steps)
    return likelihood.by_solvers(likelihood.expansions())


METHOD = Stepwise(10, _set_up)
