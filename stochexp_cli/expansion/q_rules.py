"""A model's Q rules: the Taylor coefficients of its fields at the initial value."""

from itertools import combinations

from stochexp_cli import limits
from stochexp_cli.algebra.rules import QTable, Rule
from stochexp_cli.errors import InputError, TooLargeError, located
from stochexp_cli.model.branches import on_starting_branches
from stochexp_cli.model.model import Model
from stochexp_cli.symbolic.calculus import (
    Condition,
    conditions_at,
    non_polynomial_factors,
    taylor,
)
from stochexp_cli.symbolic.expr import Expr, product
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import Ring


def non_polynomial_term(model: Model) -> str | None:
    """A sentence on the first term that is not polynomial in the states, if there is one."""
    for place, row in zip(model.places, model.fields, strict=True):
        # Noise first: the drift may hold the Itô correction, which the user never wrote.
        for field in reversed(row):
            for factor in non_polynomial_factors(field, model.variables):
                return f"{place}: the term {show(product([factor]))} is not a polynomial"
    return None


def q_table(model: Model, longest: int | None) -> QTable:
    """The rules that words of at most `longest` letters can use."""
    model = on_starting_branches(model)
    if longest is None and (term := non_polynomial_term(model)):
        raise InputError(
            f"{term}, so each iterate has infinitely many words and a truncation is needed. "
            "Give --max-length or --max-order; the terms kept are exact."
        )
    start, degree = model.start, None if longest is None else longest - 1
    coefficients: dict[tuple[int, tuple[int, ...]], dict[int, Expr]] = {}
    conditions: list[Condition] = []
    size = 0
    for state, (place, row) in enumerate(zip(model.places, model.fields, strict=True)):
        with located(place):
            for letter, field in reversed(list(enumerate(row))):
                conditions += conditions_at(field, start)
                for powers, value in taylor(field, model.variables, start, degree):
                    if value:
                        coefficients.setdefault((state, powers), {})[letter] = value
                    size += 1 + len(value.terms)
                    if sum(powers) >= limits.WORD_LENGTH and longest is None:
                        raise TooLargeError(
                            f"the degree is past the limit of {limits.WORD_LENGTH - 1} for an "
                            "expansion that is not truncated. Give --max-length or --max-order."
                        )
                    if size > limits.Q_TERMS or len(coefficients) > limits.Q_OBJECTS:
                        raise TooLargeError(
                            "the Q rules of this equation are past the limit of "
                            f"{limits.Q_OBJECTS:,} rules or {limits.Q_TERMS:,} terms. "
                            "Lower --max-length or --max-order."
                        )
    values = [value for terms in coefficients.values() for value in terms.values()]
    with located(model.places[0]):
        ring = Ring.spanning([*values, *(rho for row in model.correlation for rho in row)])
        rules = [
            Rule(
                state,
                powers,
                tuple((i, poly) for i in sorted(terms) if (poly := ring.lower(terms[i]))),
            )
            for (state, powers), terms in coefficients.items()
        ]
    rules.sort(key=lambda rule: (rule.state, sum(rule.powers), rule.powers[::-1]))
    return table_in(model, ring, tuple(rule for rule in rules if rule.terms), conditions)


def table_in(
    model: Model, ring: Ring, rules: tuple[Rule, ...], conditions: list[Condition]
) -> QTable:
    pairs = combinations(range(len(model.drivers)), 2)
    elapsed = f"Here t is the time elapsed since {show(model.origin)}."
    return QTable(
        name=model.name,
        description=f"{model.description} {elapsed}".strip() if model.origin else model.description,
        states=model.states,
        dimension=len(model.variables),
        drivers=model.drivers,
        parameters=model.parameters,
        fixed=tuple(sorted(model.fixed.items())),
        conditions=tuple(dict.fromkeys(conditions)),
        ring=ring,
        correlation=tuple(
            (i + 1, j + 1, rho) for i, j in pairs if (rho := ring.lower(model.correlation[i][j]))
        ),
        rules=rules,
        functions=model.functions,
    )
