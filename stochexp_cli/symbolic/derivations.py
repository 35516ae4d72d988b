"""Vector fields as derivations of a ring."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import mul

from stochexp_cli.errors import InputError
from stochexp_cli.symbolic.calculus import derivative
from stochexp_cli.symbolic.expr import Expr, Kind, product, total
from stochexp_cli.symbolic.ring import Generator, Poly, Ring, balanced_sum
from stochexp_cli.symbolic.roots import SHORT_DENOMINATOR

# A sum of products that are left for the ring to multiply out.
_Image = list[tuple[Expr, ...]]


def _images(
    generator: Generator, variables: Sequence[str], fields: Sequence[Sequence[Expr]]
) -> Iterator[_Image]:
    slopes = [derivative(product([generator]), variable) for variable in variables]
    for field in zip(*fields, strict=True):
        pairs = [pair for pair in zip(slopes, field, strict=True) if all(pair)]
        image = total(slope * component for slope, component in pairs)
        # Each sum of long exponents would be a new generator, and the ring would never close.
        short = all(e.denominator <= SHORT_DENOMINATOR for m in image.terms for _, e in m)
        yield [(image,)] if short else list(pairs)


def closed_ring(
    variables: Sequence[str],
    fields: Sequence[Sequence[Expr]],
    exprs: Sequence[Expr],
    applications: int | None = None,
) -> tuple[Ring, list[list[Poly]]]:
    """A ring that holds `exprs` and that `fields[variable][letter]` map into itself.

    Also gives the image of each generator under each letter's field. The derivatives of a generic
    function never end, so with one the ring serves only for so many `applications` of the fields.
    """
    members = list(exprs)
    images: dict[Generator, list[_Image]] = {}
    ring = Ring.spanning(members)
    rounds = 0
    while new := [generator for generator in ring.generators if generator not in images]:
        rounds += 1
        if any(base.kind is Kind.GENERIC and base.symbols & set(variables) for base, _ in new):
            if applications is None:
                raise InputError("a function with no formula needs --order, or a formula by --set.")
            if rounds > applications:
                images |= {generator: [[] for _ in fields[0]] for generator in new}
                break
        for generator in new:
            images[generator] = row = list(_images(generator, variables, fields))
            members += [factor for image in row for factors in image for factor in factors]
        ring = Ring.spanning(members)

    def lowered(image: _Image) -> Poly:
        parts = [reduce(mul, map(ring.lower, factors)) for factors in image]
        return ring.reduce(balanced_sum([ring.context.constant(0), *parts]))

    return ring, [list(map(lowered, images[generator])) for generator in ring.generators]
