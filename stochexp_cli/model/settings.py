"""Values given on the command line as NAME=VALUE."""

from collections.abc import Collection, Iterable, Mapping

from stochexp_cli.algebra.expr import Expr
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
    for name, value in values.items():
        for other in sorted(value.symbols() & {HORIZON, *values}):
            why = "the horizon" if other == HORIZON else "also being set"
            raise InputError(
                f"--set {name}: the value uses '{other}', which is {why}. Write it without."
            )
    return values


def check_names(
    values: Mapping[str, Expr], known: Collection[str], states: Collection[str]
) -> None:
    for name, value in values.items():
        if name not in known:
            names = (
                f"The names that can be set are {', '.join(known)}." if known else "It has none."
            )
            raise InputError(
                f"--set {name}: the result has no symbol '{name}'.{did_you_mean(name, known)}"
                f" {names}"
            )
        for state in sorted(value.symbols().intersection(states)):
            raise InputError(
                f"--set {name}: '{state}' is a state. A value may hold only numbers and parameters."
            )


def require_values(exprs: Iterable[Expr], variables: Collection[str] = ()) -> None:
    """Refuse to go on numerically while the expressions hold any symbol but `variables`."""
    missing = sorted(set[str]().union(*(expr.symbols() for expr in exprs)).difference(variables))
    if missing:
        settings = " ".join(f"--set {name}=..." for name in missing)
        raise InputError(f"a number is needed for {', '.join(missing)}. Add {settings}")
