"""`moments`: what the model alone gives, with no words."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from math import inf
from typing import Any

from stochexp_cli import clock, limits, reporting
from stochexp_cli.api.files import FileName, open_output, open_plot
from stochexp_cli.api.models import Model, as_values, horizon_of, system_of
from stochexp_cli.api.times import as_times, origin_of
from stochexp_cli.api.workers import Workers
from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.container import pack_records, write_container
from stochexp_cli.artifacts.held import held
from stochexp_cli.artifacts.series_view import NO_LONG_RUN, is_infinite
from stochexp_cli.artifacts.summary import Source
from stochexp_cli.checks import as_digits, as_iterations, positive_number, whole_number
from stochexp_cli.errors import InputError, as_own_errors
from stochexp_cli.expectations.closed.forms import closed_forms
from stochexp_cli.expectations.closed.start import check_stationary
from stochexp_cli.expectations.series.job import MomentJob
from stochexp_cli.model.model import Model as System
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.settings import resolved
from stochexp_cli.model.tokens import as_name
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.quantity_parser import new_lags, parse_quantity
from stochexp_cli.process.statistics import check_in_means
from stochexp_cli.results.moments import Moments
from stochexp_cli.symbolic.expr import Expr, symbol


def as_labels(of: Iterable[Any]) -> list[str]:
    """Each argument is a quantity, or a list of them."""
    return list(
        dict.fromkeys(
            str(q) for item in of for q in (item if isinstance(item, list | tuple) else [item])
        )
    )


def _only_with(mode: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} goes with {mode}.")


@as_own_errors
def moments(
    model: Model,
    *of: Any,
    order: int | None = None,
    iterations: int | None = None,
    closed_form: bool = False,
    at: Any = None,
    stationary: str | Iterable[str] = (),
    set: Mapping[Any, Any] | None = None,
    digits: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    plot: FileName | None = None,
    out: FileName | None = None,
    no_limit: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Any:
    """Statistics of the solution: `Moments` as series or in closed form, or `MomentValues` at
    times.

    `set` is as `model.set`, and also gives a value to the lag of an autocovariance.
    """
    labels, values, digits = as_labels(of), as_values(set), as_digits(digits)
    if sum(mode is not None for mode in (order, iterations, closed_form or None, at)) != 1:
        raise InputError(
            "give either --order or --iterations for a series, or --closed-form, or --at."
        )
    if not labels:
        raise InputError("say what to give the moments of, as in --of y or --of 'var(y)'.")
    lags = {
        n: values.pop(n)
        for label in labels
        for n in new_lags(label, system_of(model))
        if n in values
    }
    model = model.set(values)
    system, horizon = system_of(model), horizon_of(model)
    quantities = tuple(parse_quantity(label, system, lags) for label in labels)
    system = replace(system, fixed={**system.fixed, **lags})
    names = [stationary] if isinstance(stationary, str) else stationary
    stationary_states = tuple(dict.fromkeys(as_name(str(name)) or str(name) for name in names))
    check_stationary(system, stationary_states)
    if at is not None:
        if horizon:
            raise InputError("--at gives the times, so t cannot be set too.")
        _only_with("a formula. To save the table, redirect it", output=out)
        return _at_times(
            system,
            quantities,
            at,
            stationary_states,
            digits,
            tolerance,
            seed,
            plot,
            Workers(jobs, scheduler),
        )
    _only_with("--at", tolerance=tolerance, seed=seed, plot=plot, jobs=jobs, scheduler=scheduler)
    check_in_means(quantities)
    most_terms = inf if no_limit else limits.MOMENT_TERMS
    long_run = is_infinite(horizon.get(TIME_NAME), (*system.parameters, *system.fixed))
    if long_run and not closed_form:
        raise InputError(NO_LONG_RUN)
    with open_output(out) as workspace:
        with reporting.bar("moments", None) as advance:
            job = MomentJob(system, quantities, most_terms, advance, stationary_states)
            if closed_form:
                result = closed_forms(system, quantities, stationary_states, long_run, most_terms)
            elif order is None:
                result = job.of_iterate(as_iterations(iterations) or 1)
            else:
                result = job.of_solution(whole_number("--order", order, 0, limits.EXPONENT), digits)
        given = {name: value for name, value in model._values.items() if name != TIME_NAME} | lags
        source = Source(model._text, tuple(given.items()), stationary_states)
        header = replace(result.header, summary=replace(result.header.series, source=source))
        with workspace.publishing() as file:
            body = [(len(result.records), pack_records(result.records))]
            records = write_container(file.write, workspace.target, header.value, body)
        return Moments(held(Artifact(workspace.name, header, records)), horizon, digits)


def _at_times(
    system: System,
    quantities: Sequence[Quantity],
    at: Any,
    stationary: tuple[str, ...],
    digits: int | None,
    tolerance: object,
    seed: object,
    plot: FileName | None,
    workers: Workers,
) -> Any:
    from stochexp_cli.expectations.values.table import tabulate
    from stochexp_cli.results.values import MomentValues
    from stochexp_cli.simulation.levels import Sharing

    goal = None if tolerance is None else positive_number("--tolerance", tolerance)
    origin = origin_of(system)
    times, seed = as_times(at, system.origin), whole_number("--seed", seed or 0, 0)
    with open_plot(plot) as save, ExitStack() as stack, clock.starting_at(origin):

        @cache
        def sharing() -> Sharing:
            folder = stack.enter_context(stack.enter_context(open_output(None)).scratch("paths"))
            return Sharing(stack.enter_context(workers.executor()), folder)

        table = tabulate(system, quantities, times, stationary, goal, seed, sharing)
        table = replace(table, times=tuple(t if t is None else t + system.origin for t in times))
        for warning in table.listed_warnings():
            reporting.warn(warning)
        save("values", table)
    return MomentValues(table, digits)


def stored_moments(
    artifact: Artifact, values: Mapping[str, Expr], digits: int | None = None
) -> Moments:
    """A closed form is solved again with the values put in first, as it may be singular there."""
    series, table = artifact.header.series, artifact.header.table
    is_limit = is_infinite(values.get(TIME_NAME), (*table.parameters, *dict(table.fixed)))
    if not (series.closed and series.source and (is_limit or values.keys() - {TIME_NAME})):
        return Moments(held(artifact), values, digits)
    resolved(
        values, (*table.parameters, *table.functions, TIME_NAME), table.states, dict(table.fixed)
    )
    if series.closed.long_run and TIME_NAME in values and not is_limit:
        raise InputError("--set t: this result is the stationary value, which has no t.")
    parts = {i + 1 + k for i, _ in series.in_parts for k in range(len(series.quantities[i].parts))}
    labels = [quantity.label for i, quantity in enumerate(series.quantities) if i not in parts]
    earlier = dict(series.source.values)
    lags = {
        n
        for label in labels
        for n in new_lags(label, system_of(Model(series.source.model, artifact.name, {})))
    }
    model = Model(
        series.source.model, artifact.name, {n: v for n, v in earlier.items() if n not in lags}
    )
    given = {n: v for n, v in earlier.items() if n in lags} | (
        {TIME_NAME: symbol("oo")} if series.closed.long_run else {}
    )
    result: Moments = moments(
        model,
        *labels,
        closed_form=True,
        stationary=series.source.stationary,
        set=given | dict(values),
        digits=digits,
        no_limit=True,
    )
    return result
