"""The Taylor coefficients that the density's recursion starts from, in the states."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from flint import fmpq

from stochexp_cli.errors import InputError
from stochexp_cli.estimation.transition.recursion import Graded, Local, Powers, graded, weight_of
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, total
from stochexp_cli.symbolic.functions import sqrt
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.ring import simplify

MOST_STATES = 12


class NoDensityError(InputError):
    """The expansion does not apply to this model."""


def _coefficients(
    expr: Expr, slopes: Sequence[Callable[[Expr], Expr]], heaviest: int
) -> dict[Powers, Expr]:
    found, pending = {}, [((0,) * len(slopes), 0, expr)]
    while pending:
        powers, first, scaled = pending.pop()
        if scaled:
            found[powers] = scaled
            for i in range(first, len(slopes)):
                higher = (*powers[:i], powers[i] + 1, *powers[i + 1 :])
                if weight_of(higher) <= heaviest:
                    pending.append((higher, i, slopes[i](scaled).scaled(fmpq(1, higher[i]))))
    return found


def _along(name: str, speed: Expr = ONE) -> Callable[[Expr], Expr]:
    return lambda expr: speed * derivative(expr, name)


def covariance_of(process: Process) -> list[list[Expr]]:
    return [[process.covariance.get((i, j), ZERO) for j in process.states] for i in process.states]


def determinant_and_inverse(
    matrix: Sequence[Sequence[Expr]],
) -> tuple[Expr, list[list[Expr]] | None]:
    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expr:
        if not rows:
            return ONE
        return total(
            (matrix[rows[0]][j] * minor(rows[1:], columns[:k] + columns[k + 1 :])).scaled((-1) ** k)
            for k, j in enumerate(columns)
            if matrix[rows[0]][j]
        )

    every = tuple(range(len(matrix)))
    determinant = minor(every, every)
    if not simplify(determinant):
        return ZERO, None
    scale, without = reciprocal(determinant), [every[:i] + every[i + 1 :] for i in every]
    return determinant, [
        [(minor(without[j], without[i]) * scale).scaled((-1) ** (i + j)) for j in every]
        for i in every
    ]


def check_markov(model: Model) -> None:
    for name in set(model.variables) - {*model.states, TIME_NAME}:
        raise NoDensityError(
            f"the equations use the value of {name}, so the states alone have no transition "
            f"density. Make it a state"
        )


def lamperti_noise(process: Process) -> Expr | None:
    """The s of dx = ... + s dW, if there is one state and s is free of time."""
    name, *others = process.states
    variance = process.variance(name)
    if others or not variance or TIME_NAME in variance.symbols():
        return None
    fields = list(process.diffusion[name].values())
    return fields[0] if len(fields) == 1 else sqrt(variance)


@dataclass(frozen=True)
class Taylor:
    """In the states, or if `noise` is given, in Lamperti's variable, the integral of dx/noise."""

    drift: list[dict[Powers, Expr]]
    covariance: list[list[dict[Powers, Expr]]]
    ratios: dict[Powers, Expr]
    inverse: list[list[Expr]]
    # Of the states' covariance, in either case.
    determinant: Expr
    noise: Expr | None

    @staticmethod
    def of(process: Process, order: int, noise: Expr | None) -> "Taylor":
        if len(process.states) > MOST_STATES:
            raise NoDensityError(f"the expansion takes at most {MOST_STATES} states")
        matrix, heaviest = covariance_of(process), 2 * order
        determinant, inverse = determinant_and_inverse(matrix)
        if inverse is None:
            quiet = [name for name in process.states if not process.variance(name)]
            cause = (
                f"{', '.join(quiet)} has no noise of its own"
                if quiet
                else "there are too few independent noises"
            )
            raise NoDensityError(f"the covariance is not invertible: {cause}")
        if noise is not None:
            (state,) = process.states
            drift = process.drift[state] * reciprocal(noise) - derivative(noise, state).scaled(
                fmpq(1, 2)
            )
            terms = _coefficients(drift, [_along(state, noise), _along(TIME_NAME)], heaviest - 1)
            return Taylor([terms], [[{(0, 0): ONE}]], {}, [[ONE]], determinant, noise)
        slopes, scale = list(map(_along, (*process.states, TIME_NAME))), reciprocal(determinant)
        ratios = _coefficients(determinant, [*slopes[:-1], lambda _: ZERO], heaviest)
        return Taylor(
            [_coefficients(process.drift[name], slopes, heaviest - 1) for name in process.states],
            [[_coefficients(entry, slopes, heaviest) for entry in row] for row in matrix],
            {powers: value * scale for powers, value in ratios.items() if any(powers)},
            inverse,
            determinant,
            None,
        )

    @property
    def exprs(self) -> Iterator[Expr]:
        for terms in (
            *self.drift,
            *(entry for row in self.covariance for entry in row),
            self.ratios,
        ):
            yield from terms.values()
        yield from (entry for row in self.inverse for entry in row if entry)
        yield ONE

    def local(self, value: Callable[[Expr], Any]) -> Local:
        def valued(terms: dict[Powers, Expr]) -> Graded:
            return graded({powers: value(expr) for powers, expr in terms.items()})

        return Local(
            list(map(valued, self.drift)),
            [list(map(valued, row)) for row in self.covariance],
            valued(self.ratios),
            [[value(entry) if entry else None for entry in row] for row in self.inverse],
            value(ONE),
        )
