"""Moment equations m' = G(t) m whose coefficients hold t, solved one moment at a time.

If m' = g m + f, where f holds only moments that are known, then m = F (m(0) + int f/F) with
F = exp(int g). That gives a formula wherever these integrals are elementary.
"""

from collections.abc import Sequence
from functools import cache, reduce
from operator import mul

from stochexp_cli.expectations.closed.closure import ClosedSystem, NoFormulaError, close
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.statistics import from_means, observables
from stochexp_cli.symbolic.antiderivatives import NoIntegralError, integral_from_zero
from stochexp_cli.symbolic.calculus import Substitution, split
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, Kind, product, total
from stochexp_cli.symbolic.powers import exp, power
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import shortest

# Each term takes sympy up to a second.
_MOST_TERMS = 150
_CLOSED = "the moment equations close, with coefficients that hold t, but"


def _exponential(argument: Expr) -> Expr:
    """With exp(k log u) as a power of u, which the next integral needs."""
    factors = []
    for monomial, weight in split(argument, [TIME_NAME]).items():
        base, exponent = monomial[0] if len(monomial) == 1 else (None, 0)
        if base and exponent == 1 and (base.kind, base.name) == (Kind.CALL, "log"):
            factors.append(power(base.args[0], weight))
        else:
            factors.append(exp(weight * product(monomial)))
    return reduce(mul, factors, ONE)


def _moments(system: ClosedSystem) -> dict[int, Expr]:
    start, moments, terms = Substitution(system.process.start), dict[int, Expr](), 0
    for index, *others in system.blocks:
        if others:
            first, second = (show(product(system.monomials[i])) for i in (index, others[0]))
            raise NoFormulaError(
                f"{_CLOSED} E[{first}] and E[{second}] need each other, and such equations have "
                "no general formula"
            )
        row = system.rows[index]
        growth = integral_from_zero(row.get(index, ZERO), TIME_NAME)
        source = total(entry * moments[j] for j, entry in row.items() if j != index)
        integrand = shortest(source * _exponential(-growth))
        if (terms := terms + len(split(integrand, [TIME_NAME]))) > _MOST_TERMS:
            raise NoFormulaError(f"{_CLOSED} need more than the limit of {_MOST_TERMS} integrals")
        whole = start(product(system.monomials[index])) + integral_from_zero(integrand, TIME_NAME)
        moments[index] = shortest(whole * _exponential(growth))
    return moments


def timed_forms(
    process: Process, parts: Sequence[Quantity], is_plain: bool
) -> tuple[list[Expr], bool]:
    """Each part as an expression in t, and whether the equations are proved."""
    system = close(process, observables(q for q in parts if not q.has_lag), timed=True)
    if not is_plain or any(part.has_lag for part in parts):
        raise NoFormulaError(
            f"{_CLOSED} a lag, a stationary start or a limit is not sought for those"
        )
    if indicators_in([*process.coefficients, *observables(parts)]):
        raise NoFormulaError(f"{_CLOSED} they switch, and no formula in pieces is sought")
    try:
        moments = _moments(system)
    except NoIntegralError as error:
        raise NoFormulaError(
            f"{_CLOSED} no elementary integral of {error} from t = 0 was found"
        ) from None

    @cache
    def mean(observable: Expr) -> Expr:
        return total(c * moments[i] for i, c in system.coordinates(observable).items())

    return [shortest(from_means(part, mean)) for part in parts], system.is_proved
