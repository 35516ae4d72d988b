"""The closed linear system of moments: the monomials that the generator maps among themselves.

Their means solve m' = G m, as for a polynomial process (Cuchiero, Keller-Ressel and Teichmann,
2012).
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from stochexp_cli import limits
from stochexp_cli.errors import InputError
from stochexp_cli.expectations.closed.growth import (
    has_martingale_noise,
    is_trustworthy,
    keeps_degrees,
)
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.process.coordinates import is_geometric
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import non_polynomial_factors, split
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import EULER, Expr, Kind, Monomial, product
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.printing import show

# Where nothing proves that the search ends, it stops after this many steps from the quantity.
_UNPROVED_STEPS, _UNPROVED_MONOMIALS = 40, 200
UNPROVED = (
    "The coefficients grow too fast to prove that the noise's integral has mean 0. This result "
    "assumes so; if it is a strict local martingale, as in dy = y^2 dW, the true moment differs."
)


class NoFormulaError(InputError):
    """The moment equations do not close, or their solution cannot be written down."""


class NotClosedError(NoFormulaError):
    """They do not close. With t left in the coefficients, they still may."""


@dataclass(frozen=True)
class ClosedSystem:
    """d/dt E[monomials[i]] = sum_j rows[i][j] E[monomials[j]]."""

    process: Process
    monomials: list[Monomial]
    rows: list[dict[int, Expr]]
    # Those in the monomials. Any other is in the coefficients.
    variables: Collection[str]

    @cached_property
    def places(self) -> dict[Monomial, int]:
        return {monomial: place for place, monomial in enumerate(self.monomials)}

    def coordinates(self, observable: Expr) -> dict[int, Expr]:
        return {self.places[m]: c for m, c in split(observable, self.variables).items()}

    @cached_property
    def is_proved(self) -> bool:
        """Whether these equations are shown to be those of the true moments."""
        return is_trustworthy(self.process, self.monomials) or has_martingale_noise(
            self.process, self.monomials
        )

    @cached_property
    def blocks(self) -> list[list[int]]:
        """The strongly connected components of the equations. Each needs only those before it.

        scipy finds these too, but importing it takes as long as a whole typical job.
        """
        reach = [sum(1 << j for j in {i, *row}) for i, row in enumerate(self.rows)]
        while True:
            before = list(reach)
            for i in reversed(range(len(reach))):
                for j in self.rows[i]:
                    reach[i] |= reach[j]
            if reach == before:
                break
        blocks: dict[int, list[int]] = {}
        for i, reached in enumerate(reach):
            blocks.setdefault(reached, []).append(i)
        return [blocks[reached] for reached in sorted(blocks, key=int.bit_count)]


def rough_factors(expr: Expr, process: Process) -> Iterator[Expr]:
    """Factors with a kink or a pole that a path may reach, where Itô's formula fails."""
    random = process.drift.keys() - {TIME_NAME}
    for base, exponent in non_polynomial_factors(expr, random):
        (root,) = combined(((base, 1),))
        is_exponential = base.kind is Kind.CALL and ATOMIC[base.name].is_exponential
        if root is EULER or (is_exponential and exponent == abs(int(exponent))):
            yield from rough_factors(base.args[-1], process)
        elif not _is_of_geometric(
            root.args[0] if root.name == "log" and exponent > 0 else product([(root, 1)]), process
        ):
            yield product([(base, exponent)])


def _is_of_geometric(expr: Expr, process: Process) -> bool:
    return len(expr.terms) == 1 and all(
        base.kind is Kind.SYMBOL
        and (base.name not in process.drift or is_geometric(process, base.name))
        for base in expr.atoms()
    )


def close(process: Process, exprs: Iterable[Expr], timed: bool = False) -> ClosedSystem:
    """If `timed`, t stays in the coefficients. Otherwise its functions are among the monomials."""
    exprs = list(exprs)
    process = process.needed_for(exprs)
    variables = {name for name in process.drift if not (timed and name == TIME_NAME)}
    for base in indicators_in([*exprs, *process.coefficients]):
        if not base.symbols.isdisjoint(variables):
            raise NotClosedError(
                f"the moment equations change with whether {show(base.args[0])} {base.name} 0, and "
                "no formula in pieces is sought"
            )
    is_polynomial = not any(
        any(non_polynomial_factors(expr, variables)) for expr in (*exprs, *process.coefficients)
    )
    is_sure = is_polynomial and keeps_degrees(process) and TIME_NAME not in variables
    parents: dict[Monomial, Monomial | None] = {m: None for e in exprs for m in split(e, variables)}
    depths, monomials, images = dict.fromkeys(parents, 0), list(parents), []
    most = limits.CLOSED_MONOMIALS if is_sure else _UNPROVED_MONOMIALS + 4 * len(monomials)
    for monomial in monomials:
        for factor in rough_factors(product(monomial), process):
            raise NotClosedError(
                f"the moment equations do not close: they need the mean of {show(factor)}"
            )
        images.append(split(process.generator(product(monomial)), variables))
        for following in images[-1]:
            if following not in parents:
                parents[following], depths[following] = monomial, depths[monomial] + 1
                monomials.append(following)
        if is_sure and len(monomials) > most:
            raise NoFormulaError(f"the moment equations close, but are past the limit of {most:,}")
        if not is_sure and (len(monomials) > most or depths[monomial] > _UNPROVED_STEPS):
            raise NotClosedError(
                f"the moment equations do not close: {_chain(monomials[-1], parents)}"
            )
    places = {monomial: place for place, monomial in enumerate(monomials)}
    rows = [{places[m]: c for m, c in image.items()} for image in images]
    return ClosedSystem(process, monomials, rows, variables)


def _chain(last: Monomial, parents: dict[Monomial, Monomial | None]) -> str:
    chain = [last]
    while (parent := parents[chain[-1]]) is not None:
        chain.append(parent)
    first, *rest = (f"E[{show(product(monomial))[:50]}]" for monomial in chain[:-4:-1])
    return f"{first} needs {', which needs '.join(rest)}, and so on"
