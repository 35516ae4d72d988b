"""The variables that quantities add to a model: t, the drivers, and iterated integrals."""

from collections.abc import Sequence
from dataclasses import replace

from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.quantities import Quantity, integral_name, integral_word
from stochexp_cli.symbolic.expr import ONE, ZERO, symbol, symbols_in


def _integral_words(quantities: Sequence[Quantity]) -> list[tuple[str, ...]]:
    words = (integral_word(name) or () for quantity in quantities for name in quantity.symbols)
    return sorted(
        {tuple(word[: n + 1]) for word in words for n in range(len(word))},
        key=lambda w: (len(w), w),
    )


def with_auxiliary_variables(model: Model, quantities: Sequence[Quantity]) -> Model:
    """The model with time and whatever else the quantities need, but not their integrals."""
    letters = [symbol(letter) for word in _integral_words(quantities) for letter in word]
    exprs = [*(expr for quantity in quantities for expr in quantity.observed), *letters]
    lags = {
        name
        for quantity in quantities
        for leaf in quantity.leaves
        if leaf.has_lag
        for name in leaf.arguments[-1].symbols()
    }
    return replace(model.extended_for(exprs), parameters=tuple(sorted({*model.parameters, *lags})))


def with_integrals(model: Model, quantities: Sequence[Quantity], suffix: str = "") -> Model:
    """Each iterated integral as one more state. Its letters are the variables with this suffix."""
    fields = dict(zip(model.variables, model.fields, strict=True))
    words = _integral_words(quantities)
    inner = [symbol(integral_name(word[:-1])) if word[:-1] else ONE for word in words]
    rows = (
        tuple(integrand * field for field in fields[word[-1] + suffix])
        for integrand, word in zip(inner, words, strict=True)
    )
    return replace(
        model,
        variables=(*model.variables, *map(integral_name, words)),
        initial=(*model.initial, *(ZERO for _ in words)),
        fields=(*model.fields, *rows),
        places=(*model.places, *(model.places[0] for _ in words)),
    )


def extended(model: Model, quantities: Sequence[Quantity]) -> Model:
    return with_integrals(with_auxiliary_variables(model, quantities), quantities)


def open_names(model: Model, quantities: Sequence[Quantity] = ()) -> set[str]:
    """What needs a value before the model, once `extended`, and the quantities are numbers."""
    rows = (model.initial, *model.fields, *model.correlation)
    used = symbols_in(expr for row in rows for expr in row).union(*(q.symbols for q in quantities))
    return used - {*model.variables, TIME_NAME}
