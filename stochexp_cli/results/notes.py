"""What every format says about a result, beside its terms."""

from collections.abc import Iterator, Mapping, Sequence

from stochexp_cli.algebra.words import Word
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.series_view import SeriesView, Value
from stochexp_cli.artifacts.views import ExpansionView, ModelView
from stochexp_cli.expectations.series.settling import settled
from stochexp_cli.process.drivers import DriverLaw
from stochexp_cli.process.quantities import Operator, Quantity
from stochexp_cli.symbolic.expr import Expr, symbols_in
from stochexp_cli.symbolic.printing import Printer, show
from stochexp_cli.symbolic.singularities import nested, root_bases


def one_line(text: str) -> str:
    """Users' text with nothing in it that could end a comment's line or steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def letters_of(word: Word) -> str:
    return ",".join(map(str, word))


def driver_label(name: str) -> str:
    """The drivers of Q rules have only numbers."""
    return one_line(f"driver {name}" if name.isdigit() else name)


def letters_note(drivers: Sequence[str]) -> str:
    letters = (f"{i} = {driver_label(name)}" for i, name in enumerate(("time", *drivers)))
    return f"Letters, innermost integral first: {', '.join(letters)}"


def heading_notes(
    name: str, description: str, parameters: Sequence[str], values: Mapping[str, Expr]
) -> Iterator[str]:
    if heading := ": ".join(filter(None, (name, description))):
        yield one_line(heading)
    if parameters:
        yield f"Parameters: {', '.join(parameters)}"
    if values:
        yield "Set: " + ", ".join(f"{name} = {show(v)}" for name, v in values.items())


def model_notes(view: ModelView) -> Iterator[str]:
    yield from heading_notes(view.table.name, view.table.description, view.parameters, view.values)
    if view.functions:
        yield f"Functions: {', '.join(view.functions)}"


def expansion_notes(view: ExpansionView) -> Iterator[str]:
    yield from model_notes(view)
    truncation = view.header.truncation
    calculus = "Ito" if view.is_ito else "Stratonovich"
    yield f"The increment Y_t - Y_0 in {calculus} integrals: {truncation.describe()}."
    yield letters_note(view.table.drivers)
    if view.final_order is not None:
        short = "" if view.is_ito else f" or length at most {truncation.iterations}"
        yield (
            f"Only words of order at most {view.final_order}{short} are sure to be final: "
            "further iterations may change or add others."
        )


def name_of(quantity: Quantity, increments: bool = False) -> str:
    label = one_line(quantity.label)
    named = f"E[{label}]" if quantity.operator is Operator.EXPRESSION else label
    return f"{named} of increments" if increments else named


def title(view: SeriesView, quantity: Quantity) -> str:
    if view.header.kind is Kind.EXPECTATION:
        return f"E[{quantity.label}(t) - {quantity.label}(0)]"
    return name_of(quantity, view.series.increments)


def conditions_of(view: SeriesView, printer: Printer = show) -> list[str]:
    conditions = view.closed.conditions if view.closed else ()
    return [f"{printer(expr)} {relation} 0" for expr, relation in conditions]


def exactness(view: SeriesView, value: Value | None = None) -> str:
    """How far one value holds, or all of them."""
    if view.closed:
        where = " and ".join(
            [*conditions_of(view), *["the assumption above holds"] * bool(view.series.caveats)]
        )
        return ("Exact" if view.horizon is not None else "Exact for all t") + (
            f", where {where}." if where else "."
        )
    if view.series.complete:
        return "Exact: this is the whole series."
    through, verdicts = (value or view.series).exact_through, settled(view)
    labels = [value.quantity.label] if value else verdicts
    if unsettled := [one_line(label) for label in labels if verdicts.get(label) is False]:
        which = "" if value else f" for {', '.join(unsettled)}"
        return (
            f"Warning: the series{which} has not settled at this t, so this is not the true "
            "moment. 'moments --at' gives that."
        )
    higher = "are left out" if view.header.iterated is None else "may not be the solution's"
    return f"Exact through t^{through}; higher powers {higher}."


def law_notes(
    law: DriverLaw, increments: bool = False, stationary: Sequence[str] = ()
) -> Iterator[str]:
    if law.count:
        yield law.note
    if stationary:
        yield f"Started from the stationary law: {', '.join(stationary)}."
    if increments:
        yield "The model is Q rules, so each state stands for its increment Y_t - Y_0."


def series_notes(view: SeriesView) -> Iterator[str]:
    series, truncation, is_mean = (
        view.series,
        view.header.iterated,
        view.header.kind is Kind.EXPECTATION,
    )
    yield from model_notes(view)
    stationary = series.source.stationary if series.source else ()
    yield from law_notes(view.driver_law, series.increments and not is_mean, stationary)
    if view.closed:
        when = "in the long run" if view.closed.long_run else "at time t"
        yield f"The true solution's moments {when}, in closed form."
    elif is_mean:
        yield f"The mean of the increment Y_t - Y_0: {view.header.truncation.describe()}."
    elif truncation is None:
        yield "The Taylor series of the true solution's moments at time t."
    else:
        yield f"Moments of the Picard iterate at time t: {truncation.describe()}."
    roots = root_bases(nested(expr for quantity in series.quantities for expr in quantity.observed))
    if not view.closed and not symbols_in(roots).isdisjoint(view.table.states):
        yield "A root or abs is expanded at the start, so no order sees a kink further away."
    if view.digits:
        yield f"Numbers are rounded to {view.digits} digits."
    if view.horizon is not None and None in settled(view).values():
        yield "Whether the series has settled at this t cannot be told while symbols remain."
    yield from map(one_line, series.caveats)
