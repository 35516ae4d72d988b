"""Whether a series that is printed at a set t has settled there.

Its own last terms prove little. So where the model is at hand, further terms of the true series are
computed, and the printed value is set beside their sum.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from math import inf, prod

from flint import arb

from stochexp_cli import reporting
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.series_view import SeriesView, Value
from stochexp_cli.errors import InputError, TooLargeError
from stochexp_cli.expectations.closed.closure import rough_factors
from stochexp_cli.expectations.series.balls import SERIES_BITS, ball_series, summed
from stochexp_cli.model.loading import parse_model
from stochexp_cli.model.settings import require_values
from stochexp_cli.process.extension import extended
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Operator, Quantity, part_name
from stochexp_cli.symbolic.balls import propagated, to_ball
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, product, symbol, symbols_in, whole_power
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.singularities import divisors, nested, radicands

TOLERANCE = 1e-3
_PRODUCTS = 400_000
_FURTHER_TERMS = (16, 8, 4)
# A kink or a pole further than this many standard deviations is taken to be unreached.
_CLEAR = 3


def _from_rules(view: SeriesView) -> Process:
    """The process whose Q rules the artifact holds."""
    table, value = view.table, view.coefficients.of_poly
    names = (*table.states, *(f"hidden/{i}" for i in range(len(table.states), table.dimension)))
    fields = [[ZERO] * table.letters for _ in names]
    for rule in table.rules:
        monomial = prod(map(whole_power, map(symbol, names), rule.powers), start=ONE)
        for letter, poly in rule.terms:
            fields[rule.state][letter] += value(poly) * monomial
    return Process.from_stratonovich(
        dict.fromkeys(names, ZERO), tuple(map(tuple, fields)), view.driver_law
    )


def _may_be_reached(process: Process, factor: Expr, time: arb) -> bool:
    """Whether paths may have come to the factor's kink or pole, which no term of a series sees."""
    (base,) = factor.atoms()
    inner = base.args[0] if base.args else product([(base, 1)])
    if not (radicands(nested([factor])) or divisors(nested([factor]))):
        return False
    parts = [Quantity("", operator, (inner,)) for operator in (Operator.MEAN, Operator.VAR)]
    (level, drift), (_, variance) = ball_series(process, parts, 1, _PRODUCTS)
    return not abs(level) > abs(drift) * time + _CLEAR * (variance * time).sqrt()


def _true_terms(view: SeriesView, parts: Sequence[Quantity], order: int) -> list[list[arb]] | None:
    source = view.series.source
    values = {
        name: value
        for name, value in view.values.items()
        if name in (*view.table.parameters, *view.table.functions)
    }
    if view.header.kind is Kind.EXPECTATION:
        process = _from_rules(view)
    elif source and not source.stationary and not any(part.has_lag for part in parts):
        model = parse_model(source.model, values=dict(source.values) | values)
        process = Process.of(extended(model, parts))
    else:
        return None
    parts = [part.mapped(Substitution(values)) for part in parts]
    exprs = [expr for part in parts for expr in part.observed]
    process = process.needed_for(exprs)
    needed = symbols_in((*exprs, *process.coefficients, *process.start.values()))
    require_values(needed - set(process.variables))
    if any(
        _may_be_reached(process, f, to_ball(view.time))
        for e in exprs
        for f in rough_factors(e, process)
    ):
        return [[arb(0, inf)] for _ in parts]
    for further in _FURTHER_TERMS:
        with suppress(TooLargeError):
            return ball_series(process, parts, order + further, _PRODUCTS)
    return None


def _continued(powers: Mapping[int, Expr], exact_through: int) -> list[arb]:
    """The exact terms, and three more in the ratio of its last two."""
    terms = [to_ball(powers.get(k, ZERO)) for k in range(exact_through + 1)]
    known = [k for k, term in enumerate(terms) if not term.is_zero()]
    last = known[-1] if known else 0
    ratio = arb(1)
    if len(known) > 1 and known[-2]:
        ratio = abs(terms[last] / terms[known[-2]]).root(last - known[-2])
    size = terms[last] if known else arb(1)
    return terms + [size * ratio ** (len(terms) + k - last) for k in range(3)]


def has_settled(powers: Mapping[int, Expr], exact_through: int, horizon: Expr) -> bool:
    """From the terms alone. True while symbols remain, since nothing can be said."""
    if horizon.symbols() or not horizon or any(c.symbols() for c in powers.values()):
        return True
    with working_precision(SERIES_BITS):
        time = to_ball(horizon)
        printed = sum((to_ball(c) * time**k for k, c in powers.items()), arb(0))
        return _is_near(summed(_continued(powers, exact_through), time, exact_through), printed)


def _is_near(truth: arb, printed: arb) -> bool:
    return bool(abs(truth - printed) <= TOLERANCE * abs(printed))


def warn_unsettled(subject: str, horizon: Expr) -> None:
    time = show(horizon)
    reporting.warn(
        f"the series for {subject} has not settled at t = {time}, so its value there is not the "
        f"true moment. 'moments --at {time}' gives that, with its error."
    )


def _has_settled(view: SeriesView, value: Value) -> bool | None:
    if view.series.complete:
        return True
    if view.horizon is None or view.horizon.symbols() or not view.is_number(value):
        return None
    time, series, own = to_ball(view.horizon), None, value.parts or [value]
    with suppress(InputError):
        series = _true_terms(view, value.quantity.leaves, own[0].exact_through)
    formula = view.formula(value) if series or value.parts else symbol(part_name(0))
    series = series or [_continued(part.powers, part.exact_through) for part in own]
    sums = {
        part_name(i): summed(terms, time, own[0].exact_through) for i, terms in enumerate(series)
    }
    printed = to_ball(view.number(value))
    if time.is_zero():
        return True
    return _is_near(propagated(formula, sums), printed)


@lru_cache(4)
def settled(view: SeriesView) -> dict[str, bool | None]:
    """By label; None where t or a parameter has no number. The first call for a view warns."""
    with working_precision(SERIES_BITS):
        verdicts = {value.quantity.label: _has_settled(view, value) for value in view.results}
    if labels := [label for label, verdict in verdicts.items() if verdict is False]:
        warn_unsettled(", ".join(labels), view.time)
    for caveat in view.series.caveats:
        reporting.warn(caveat)
    return verdicts
