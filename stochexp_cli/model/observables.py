"""The names that an expression in a model's states may use."""

from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import Scope
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr


class ObservableScope(Scope):
    def __init__(self, model: Model) -> None:
        super().__init__(
            model.states,
            [*model.parameters, *model.fixed],
            remedy=f"The states are {', '.join(model.states)}; "
            "list any new name under the model's 'parameters'.",
            definitions=dict(model.definitions),
            driver_values=model.driver_values,
            knows_euler=True,
        )
        self._fixed = Substitution(model.fixed)

    def with_values(self, parsed: Expr) -> Expr:
        """A parsed expression in terms of the model's variables and open parameters."""
        return self._fixed(parsed)
