"""What an expansion about the start makes of max, min, sign and if: the branch that holds there."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from stochexp_cli import reporting
from stochexp_cli.errors import InputError, UndefinedError
from stochexp_cli.model.model import Model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import Substitution, as_polynomial, derivative
from stochexp_cli.symbolic.conditions import indicators_in
from stochexp_cli.symbolic.expr import ONE, ZERO, Atom, Expr
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import simplify
from stochexp_cli.symbolic.singularities import divisors

ONE_BRANCH = (
    "This takes the branch of each max, min, sign and if that holds at the start, and ignores the "
    "others. It holds only while no path has reached another."
)


def _told_at_the_start(exprs: Iterable[Expr], start: Mapping[str, Expr]) -> Substitution:
    """Gives each indicator in the expressions the value that it has just after the start."""
    branches: dict[Atom, Expr] = {}
    for base in indicators_in(exprs):
        at_start, (argument,) = Substitution(start, dict(branches)), base.args
        try:
            side = sign(at_start(argument))
            if side == 0 and argument.symbols() == {TIME_NAME}:
                side = sign(at_start(derivative(argument, TIME_NAME)))
        except UndefinedError:  # it stands in a branch that is not taken
            side = -1
        if not side:
            remedy = "Give its symbols values" if side is None else "Start from another value"
            raise InputError(
                f"an expansion takes the branch that holds at the start, and whether "
                f"{show(argument)} {base.name} 0 cannot be told there. {remedy}, or use "
                "'moments --at'."
            )
        branches[base] = ONE if side > 0 else ZERO
    return Substitution({}, branches)


def on_branches(model: Model, branches: Substitution) -> Model:
    return replace(
        model,
        initial=tuple(map(branches, model.initial)),
        fields=tuple(tuple(map(branches, row)) for row in model.fields),
    )


def starting_branches(model: Model, observed: Iterable[Expr] = ()) -> Substitution | None:
    """Those of the model and of these expressions in its variables. None if they have none."""
    exprs = [*model.initial, *(field for row in model.fields for field in row), *observed]
    if not indicators_in(exprs):
        return None
    return _told_at_the_start(exprs, model.extended_for(exprs).start.values)


def on_starting_branches(model: Model) -> Model:
    """If there are others, a warning says so; and the description, which a result keeps."""
    if (branches := starting_branches(model)) is None:
        return model
    reporting.warn(ONE_BRANCH)
    return replace(
        on_branches(model, branches), description=f"{model.description} {ONE_BRANCH}".strip()
    )


def may_jump(expr: Expr, names: Collection[str]) -> bool:
    """False if it is shown to be continuous in these names: its branches meet at each switch."""
    switches = [base for base in indicators_in([expr]) if not base.symbols.isdisjoint(names)]
    for (argument,) in dict.fromkeys(base.args for base in switches):
        with suppress(UndefinedError):
            above, below = (
                Substitution({}, _beside(switches, side))(expr) for side in (argument, -argument)
            )
            meeting = above - below
            for name in argument.symbols():
                line = as_polynomial(argument, name) or {}
                if max(line, default=0) == 1 and line[1].rational():
                    place = Substitution({name: -line.get(0, ZERO) * reciprocal(line[1])})
                    meeting = place(meeting)
                    break
            if not meeting or not divisors([simplify(meeting * reciprocal(argument))]):
                continue
        return True
    return False


def _beside(switches: Iterable[Atom], positive: Expr) -> dict[Atom, Expr]:
    values = {positive: ONE, -positive: ZERO}
    return {base: values[base.args[0]] for base in switches if base.args[0] in values}
