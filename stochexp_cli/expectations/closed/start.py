"""Starting some states from their stationary law."""

from collections.abc import Collection, Iterable, Sequence
from math import inf

from stochexp_cli.errors import InputError, did_you_mean
from stochexp_cli.expectations.closed.closure import ClosedSystem, close
from stochexp_cli.expectations.closed.exponentials import Rates
from stochexp_cli.expectations.closed.field import Field, Ratio
from stochexp_cli.expectations.closed.real import Conditions, RealForms
from stochexp_cli.expectations.closed.solver import Solver, constants_of
from stochexp_cli.model.model import Model
from stochexp_cli.process.exits import exits
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, Monomial, product, symbol


def check_stationary(model: Model, names: Sequence[str]) -> None:
    for name in names:
        if name not in model.states:
            raise InputError(
                f"--stationary {name}: not a state.{did_you_mean(name, model.states)} "
                f"The states are {', '.join(model.states)}."
            )
    if not names:
        return
    own = Process.of(model).needed_for(map(symbol, names))
    for name in own.variables:
        if name not in names:
            remedy = f"Add --stationary {name}." if name in model.states else "So there is none."
            raise InputError(
                f"--stationary: the law of {', '.join(names)} depends on {name}, and is not "
                f"stationary by itself. {remedy}"
            )
    for way in exits(own.starting_at({name: symbol(f"{name}/start") for name in names})):
        if way.voids_error:
            raise InputError(f"--stationary: there is no stationary law. {way.cause}")


class Start:
    """The means of monomials at time 0."""

    def __init__(
        self, process: Process, stationary: Collection[str], monomials: Iterable[Monomial]
    ) -> None:
        fixed = Substitution({n: v for n, v in process.start.items() if n not in stationary})
        self.stationary = stationary
        self._values = {monomial: fixed(product(monomial)) for monomial in monomials}
        self.stationary_system: ClosedSystem | None = None
        if stationary:
            self.stationary_system = close(process, self._values.values())

    @property
    def constants(self) -> Iterable[Expr]:
        if self.stationary_system is None:
            return self._values.values()
        coordinates = map(self.stationary_system.coordinates, self._values.values())
        return [
            *constants_of(self.stationary_system),
            *(c for terms in coordinates for c in terms.values()),
        ]

    def exact(self) -> tuple[dict[Monomial, Expr], tuple[tuple[Expr, str], ...]]:
        """The means as expressions, and the conditions under which they hold."""
        if self.stationary_system is None:
            return self._values, ()
        field = Field(self.constants, inf)
        conditions = Conditions(field)
        means, real = self.means(field, conditions), RealForms(field, conditions)
        return {monomial: real.expr(mean) for monomial, mean in means.items()}, conditions.listed()

    def means(self, field: Field, conditions: Conditions) -> dict[Monomial, Ratio]:
        if self.stationary_system is None:
            return {monomial: field.of(value) for monomial, value in self._values.items()}
        means, positive = Solver(self.stationary_system, Rates(field)).steady_state() or (
            [],
            [field.zero],
        )
        for value in positive:
            conditions.positive_ratio(value)
        if conditions.impossible:
            raise InputError(
                f"--stationary: {', '.join(self.stationary)} has no stationary law with the "
                "moments that are needed."
            )
        return {
            monomial: field.sum(
                field.of(c) * means[i] for i, c in self.stationary_system.coordinates(value).items()
            )
            for monomial, value in self._values.items()
        }
