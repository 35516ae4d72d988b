"""Conditions whose outcome is sure. No method could give their probability as exactly 0 or 1."""

from contextlib import suppress

from stochexp_cli.errors import InputError
from stochexp_cli.process.process import Process
from stochexp_cli.process.quantities import Quantity
from stochexp_cli.process.region import region_of
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.conditions import indicator, indicators_in
from stochexp_cli.symbolic.expr import Expr, number
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.ranges import ANY, Signs, signs
from stochexp_cli.symbolic.ring import simplify
from stochexp_cli.symbolic.singularities import divisors


def _signs_along_paths(process: Process, expr: Expr) -> Signs:
    with suppress(InputError):
        is_still = not (Substitution(process.start)(expr) or process.diffusion_of(expr))
        if is_still and not divisors([simplify(process.generator(expr) * reciprocal(expr))]):
            return Signs({0})
    region = region_of(process.needed_for([expr]))
    return ANY if region.doubt or region.doubt_about([expr]) else signs(expr, region.box)


def with_sure_outcomes(process: Process, quantity: Quantity) -> Quantity:
    sure = {}
    for base in indicators_in(quantity.observed):
        taken = _signs_along_paths(process, base.args[0])
        with suppress(InputError):  # paths may start on an end that they never come back to
            taken |= signs(Substitution(process.start)(base.args[0]), {})
        first, *others = {indicator(base.name, number(side)) for side in taken or ANY}
        if not others:
            sure[base] = first
    return quantity.mapped(Substitution({}, sure))
