"""What every format says about a result, beside its terms."""

from collections.abc import Iterator

from stochexp_cli.algebra.words import Word
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView, ModelView
from stochexp_cli.coefficients.calculus import non_polynomial_factors
from stochexp_cli.coefficients.printing import show
from stochexp_cli.model.quantities import Quantity

BROWNIAN = "The drivers are taken as Brownian motions."


def one_line(text: str) -> str:
    """Users' text with nothing in it that could end a comment's line or steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def letters_of(word: Word) -> str:
    return ",".join(map(str, word))


def model_notes(view: ModelView) -> Iterator[str]:
    if heading := ": ".join(filter(None, (view.table.name, view.table.description))):
        yield one_line(heading)
    if view.parameters:
        yield f"Parameters: {', '.join(view.parameters)}"
    if view.values:
        yield "Set: " + ", ".join(f"{name} = {show(v)}" for name, v in view.values.items())


def expansion_notes(view: ExpansionView) -> Iterator[str]:
    yield from model_notes(view)
    truncation = view.header.truncation
    calculus = "Ito" if view.is_ito else "Stratonovich"
    yield f"The increment Y_t - Y_0 in {calculus} integrals: {truncation.describe()}."
    drivers = enumerate(("time", *view.table.drivers))
    letters = (f"{i} = {'driver ' * name.isdigit()}{name}" for i, name in drivers)
    yield f"Letters, innermost integral first: {one_line(', '.join(letters))}"
    if view.final_order is not None:
        short = "" if view.is_ito else f" or length at most {truncation.iterations}"
        yield (
            f"Only words of order at most {view.final_order}{short} are sure to be final: "
            "further iterations may change or add others."
        )


def title(view: SeriesView, quantity: Quantity) -> str:
    label = one_line(quantity.label)
    if view.header.kind is Kind.EXPECTATION:
        return f"E[{label}(t) - {label}(0)]"
    named = f"E[{label}]" if quantity.operator == "E" else label
    return f"{named} of increments" if view.series.increments else named


def _has_root(view: SeriesView, quantity: Quantity) -> bool:
    factors = (f for a in quantity.arguments for f in non_polynomial_factors(a, view.table.states))
    return any(exponent.denominator != 1 for _, exponent in factors)


def exactness(view: SeriesView) -> str:
    if view.series.complete:
        return "Exact: this is the whole series."
    higher = "are left out" if view.header.iterated is None else "may not be the solution's"
    return f"Exact through t^{view.series.exact_through}; higher powers {higher}."


def series_notes(view: SeriesView) -> Iterator[str]:
    yield from model_notes(view)
    truncation = view.header.iterated
    if view.table.drivers:
        yield BROWNIAN
    if view.header.kind is Kind.EXPECTATION:
        yield f"The mean of the increment Y_t - Y_0: {view.header.truncation.describe()}."
        return
    if truncation is None:
        yield "The Taylor series of the true solution's moments at time t."
    else:
        yield f"Moments of the Picard iterate at time t: {truncation.describe()}."
    if any(_has_root(view, quantity) for quantity in view.series.quantities):
        yield "A root or abs is expanded at the start, so no order sees a kink further away."
    if view.series.increments:
        yield "The model is Q rules, so each state stands for its increment Y_t - Y_0."
