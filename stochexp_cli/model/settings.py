"""Values given on the command line as NAME=VALUE."""

from collections.abc import Collection, Iterable, Mapping

from stochexp_cli.errors import InputError, did_you_mean, located
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import TIME_NAME, Scope
from stochexp_cli.model.tokens import as_name, split_signature
from stochexp_cli.symbolic.calculus import Substitution, value_with
from stochexp_cli.symbolic.expr import Expr, symbol
from stochexp_cli.symbolic.generic import (
    as_symbol,
    bound_by,
    free_symbols,
    is_function,
    signature,
)
from stochexp_cli.symbolic.printing import show


def parse_settings(settings: Iterable[str]) -> dict[str, Expr]:
    values: dict[str, Expr] = {}
    for setting in settings:
        with located(f"--set {setting[:60]}"):
            written, equals, text = setting.partition("=")
            name = as_key(written)
            if not equals or name is None:
                raise InputError(
                    "write it as NAME=VALUE, for example --set a=1/2 or --set 'f(y)=y^2'."
                )
            if name in values:
                raise InputError(f"'{name}' is set twice. Keep one.")
            values[name] = parse(text, Scope())
    return values


def as_key(text: str) -> str | None:
    """A name, or a function's signature."""
    parts = split_signature(text)
    return as_name(text.strip()) if parts is None else signature(*parts)


def _declared_as(name: str, value: Expr, known: Iterable[str]) -> tuple[str, Expr]:
    """A formula for a function, in the variables that the model declared it with."""
    marker = as_symbol(name) if is_function(name) else f"{name}()"
    declared = next((other for other in known if as_symbol(other) == marker), name)
    if not is_function(name) or declared == name:
        return declared, value
    old, new = bound_by(name), bound_by(declared)
    if len(old) != len(new) or not free_symbols(name, value).isdisjoint(new):
        raise InputError(f"the function is {declared}. Write its formula in those arguments.")
    return declared, Substitution(dict(zip(old, map(symbol, new), strict=True)))(value)


def resolved(
    values: Mapping[str, Expr],
    known: Collection[str],
    states: Collection[str],
    fixed: Mapping[str, Expr],
) -> dict[str, Expr]:
    """Values for some of the `known` names, with the names that are already `fixed` put in."""
    result: dict[str, Expr] = {}
    functions = {name.partition("(")[0] for name in known if is_function(name)}
    blocked = values.keys() - functions
    # Numbers come first, since a formula may use a parameter that is set beside it.
    for name, value in sorted(values.items(), key=lambda v: is_function(v[0]) or v[0] in functions):
        with located(f"--set {name}"):
            name, value = _declared_as(name, value, (*known, *fixed))
            if name in result:
                raise InputError(f"'{name}' is set twice. Keep one.")
            if TIME_NAME in free_symbols(name, value):
                raise InputError("a value cannot depend on t. Put that in the model.")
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
            result[name] = value_with(
                name, value, {**fixed, **result} if is_function(name) else fixed
            )
            for other in sorted(free_symbols(name, result[name]) & {*states, *blocked}):
                role = "a state" if other in states else "also being set"
                raise InputError(f"the value uses '{other}', which is {role}. Write it without.")
            for other in sorted(free_symbols(name, result[name]) & functions):
                raise InputError(
                    f"the value uses '{other}', which is a function. Write it without."
                )
    return result


def require_values(names: Iterable[str]) -> None:
    """Refuse to go on numerically if there are any such names without a value."""
    missing = sorted(names)
    for function in filter(is_function, missing):
        raise InputError(
            f"a formula is needed for the function {function[:-2]}. Add one, as in --set"
            f" '{function[:-2]}(u)=u^2'"
        )
    if missing:
        settings = " ".join(f"--set {name}=..." for name in missing)
        raise InputError(f"a number is needed for {', '.join(missing)}. Add {settings}")
