"""`density`: the expansion of the log transition density as a formula."""

from dataclasses import dataclass

from flint import fmpq

from stochexp_cli.errors import InputError, TooLargeError, UndefinedError
from stochexp_cli.estimation.transition.lamperti import displacement
from stochexp_cli.estimation.transition.recursion import Powers, expansion
from stochexp_cli.estimation.transition.taylor import (
    NoDensityError,
    Taylor,
    check_markov,
    lamperti_noise,
)
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import PI, Expr, of_atom, symbol
from stochexp_cli.symbolic.powers import log
from stochexp_cli.symbolic.ring import Poly, Ring


@dataclass(frozen=True)
class LogDensity:
    """sum(logarithms) + sum(c u^a t^k), for the `terms` (a, k): c."""

    model: Model
    order: int
    start_time: Expr
    logarithms: tuple[Expr, ...]
    # Each u, in the states and their initial values.
    displacements: tuple[Expr, ...]
    terms: dict[Powers, Expr]
    is_lamperti: bool
    # What must not be 0.
    conditions: tuple[Expr, ...]


def log_density(model: Model, order: int, start_time: Expr, most_terms: float) -> LogDensity:
    process = Process.of(model)
    start = Substitution({**process.start, TIME_NAME: start_time})
    noise, written = lamperti_noise(process), 0

    def tidy(poly: Poly) -> Poly:
        nonlocal written
        if (written := written + len(poly)) > most_terms:
            raise TooLargeError(
                f"the expansion has grown past the limit of {most_terms:,} terms. Ask for a lower "
                "--order, give parameters values with --set, or lift the limit with --no-limit."
            )
        return ring.reduce(poly)

    try:
        is_varying = noise is not None and model.states[0] in noise.symbols()
        found = (
            displacement(noise, model.states[0], model.initial[0]) if noise and is_varying else None
        )
        check_markov(model)
        taylor = Taylor.of(process, order, noise if found else None)
        values = {expr: start(expr) for expr in taylor.exprs}
    except NoDensityError as error:
        raise InputError(
            f"{model.places[0]}: {error}. 'fit --method gaussian' needs no density."
        ) from None
    except UndefinedError as error:
        raise UndefinedError(
            f"{model.places[0]}: the model is not smooth, or its noise is singular, at the initial "
            f"value ({str(error).rstrip('.')}). Start from another value, or from a symbol."
        ) from None
    ring = Ring.spanning(values.values())
    parts = expansion(taylor.local(lambda expr: ring.lower(values[expr])), order, tidy)
    terms = {p: ring.lift(ring.reduce(c)) for part in parts.values() for p, c in part.items()}
    spread = Substitution({TIME_NAME: start_time})(taylor.determinant)
    logarithms = (
        log((of_atom(PI) * symbol(TIME_NAME)).scaled(2)).scaled(fmpq(-len(model.states), 2)),
        log(spread).scaled(fmpq(-1, 2)),
    )
    moves = [found[0]] if found else [symbol(name) - process.start[name] for name in model.states]
    needed = found[1] if found else None
    ordered = sorted(
        filter(terms.__getitem__, terms), key=lambda p: (p[-1], sum(p), [-n for n in p])
    )
    return LogDensity(
        model,
        order,
        start_time,
        tuple(filter(None, logarithms)),
        tuple(moves),
        {powers: terms[powers] for powers in ordered},
        found is not None,
        (needed,) if needed is not None and needed.symbols() else (),
    )
