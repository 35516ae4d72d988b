"""Affine models, whose exponential moments solve Riccati's equations.

If the drift b and the covariance a are affine in x, then E exp(u.x(T)) = exp(c + p.x(0)), where p
and c run backwards from p = u and c = 0. Their slopes are the coefficient of each x_k, and the
constant, in b.p + p.a.p/2 (Duffie, Pan and Singleton, 2000).
"""

from functools import lru_cache
from math import prod

from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Numeric
from stochexp_cli.process.coordinates import geometric_states, in_logarithms
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import Substitution, derivative, is_affine
from stochexp_cli.symbolic.expr import ZERO, Expr, symbol, total


@lru_cache(16)
def affine_forms(process: Process) -> list[tuple[Process, Substitution]]:
    """As it is, and with each geometric state in logarithms, wherever that is affine.

    Each comes with the substitution that rewrites a function of the old variables in the new.
    """
    logged = geometric_states(process)
    forms = (in_logarithms(process, names) for names in ([[], logged] if logged else [[]]))
    return [
        form for form in forms if all(is_affine(c, process.states) for c in form[0].coefficients)
    ]


def coefficients_of(affine: Expr, process: Process) -> list[Expr]:
    """Of each state, and then the constant."""
    constant = Substitution(dict.fromkeys(process.states, ZERO))(affine)
    return [*(derivative(affine, name) for name in process.states), constant]


@lru_cache(16)
def riccati_slopes(process: Process) -> Numeric:
    """Those of p and c, as functions of p and t."""
    names = {name: f"dual/{name}" for name in process.states}
    terms = (item for item in process.generator_terms.items() if item[0] != (TIME_NAME,))
    rate = total(prod((symbol(names[name]) for name in by), start=c) for by, c in terms)
    return Numeric(coefficients_of(rate, process), [*names.values(), TIME_NAME])
