"""Values given on the command line as NAME=VALUE."""

from collections.abc import Collection, Iterable, Mapping

from stochexp_cli.coefficients.calculus import Substitution
from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.coefficients.printing import show
from stochexp_cli.errors import InputError, did_you_mean, located
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import HORIZON, Scope
from stochexp_cli.model.tokens import as_name


def parse_settings(settings: Iterable[str]) -> dict[str, Expr]:
    values: dict[str, Expr] = {}
    for setting in settings:
        with located(f"--set {setting[:60]}"):
            written, equals, text = setting.partition("=")
            name = as_name(written.strip())
            if not equals or name is None:
                raise InputError("write it as NAME=VALUE, for example --set a=1/2.")
            if name in values:
                raise InputError(f"'{name}' is set twice. Keep one.")
            values[name] = parse(text, Scope())
    check_constant(values)
    return values


def check_constant(values: Mapping[str, Expr]) -> None:
    for name, value in values.items():
        if HORIZON in value.symbols():
            raise InputError(f"--set {name}: a value cannot depend on t. Put that in the model.")


def resolved(
    values: Mapping[str, Expr],
    known: Collection[str],
    states: Collection[str],
    fixed: Mapping[str, Expr],
) -> dict[str, Expr]:
    """Values for some of the `known` names, with the names that are already `fixed` put in."""
    result = {}
    for name, value in values.items():
        with located(f"--set {name}"):
            if name in fixed:
                raise InputError(
                    f"it was given the value {show(fixed[name])} beforehand. "
                    "Leave it empty in the model to keep it symbolic."
                )
            if name not in known:
                names = f"The names that can be set are {', '.join(known)}."
                raise InputError(
                    f"the result has no symbol '{name}'.{did_you_mean(name, known)} "
                    f"{names if known else 'It has none.'}"
                )
            result[name] = Substitution(fixed)(value)
            for other in sorted(result[name].symbols() & {*states, *values}):
                role = "a state" if other in states else "also being set"
                raise InputError(f"the value uses '{other}', which is {role}. Write it without.")
    return result


def require_values(exprs: Iterable[Expr], variables: Collection[str] = ()) -> None:
    """Refuse to go on numerically while the expressions hold any symbol but `variables`."""
    missing = sorted(set[str]().union(*(expr.symbols() for expr in exprs)).difference(variables))
    if missing:
        settings = " ".join(f"--set {name}=..." for name in missing)
        raise InputError(f"a number is needed for {', '.join(missing)}. Add {settings}")
