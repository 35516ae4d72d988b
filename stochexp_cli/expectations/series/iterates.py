"""Picard's iterates as the solution of one larger equation."""

from dataclasses import replace

from stochexp_cli.model.model import Model
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, symbol


def triangular(model: Model, iterations: int) -> tuple[Model, Substitution]:
    """The system that all iterates solve together, and the renaming of states to the last."""
    previous = model.start
    variables: list[str] = []
    fields: list[tuple[Expr, ...]] = []
    for iteration in range(1, iterations + 1):
        fields += [tuple(map(previous, row)) for row in model.fields]
        names = {variable: f"{variable}/{iteration}" for variable in model.variables}
        variables += names.values()
        previous = Substitution({variable: symbol(name) for variable, name in names.items()})
    system = replace(
        model,
        variables=tuple(variables),
        initial=model.initial * iterations,
        fields=tuple(fields),
        places=model.places * iterations,
    )
    return system, previous
