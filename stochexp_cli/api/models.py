"""Models, as Python callers and commands hold them."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stochexp_cli import limits
from stochexp_cli.api.files import FileName, open_output
from stochexp_cli.artifacts.artifact import STANDARD_STREAM
from stochexp_cli.checks import as_expr
from stochexp_cli.errors import InputError, did_you_mean, located
from stochexp_cli.model import loading
from stochexp_cli.model.decoding import clean_text, read_text
from stochexp_cli.model.library import bundled_models, description_of
from stochexp_cli.model.model import Model as System
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.settings import as_key, resolved
from stochexp_cli.reporting import warn
from stochexp_cli.results.formats.notebook import model_latex
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.expr import Expr


class Model:
    """A stochastic differential equation. `load_model` and `parse_model` make one."""

    def __init__(self, text: str, file: str, values: Mapping[str, Expr]) -> None:
        self._text, self._file, self._values = text, file, dict(values)
        parameters = {name: value for name, value in values.items() if name != TIME_NAME}
        self._system = loading.parse_model(text, file, parameters)

    @property
    def name(self) -> str:
        return self._system.name

    @property
    def description(self) -> str:
        return self._system.description

    @property
    def states(self) -> tuple[str, ...]:
        return self._system.states

    @property
    def drivers(self) -> tuple[str, ...]:
        """The drivers in the order of their letters, from 1."""
        return self._system.drivers

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that have no value yet."""
        return self._system.parameters

    @property
    def functions(self) -> tuple[str, ...]:
        """The functions that have no formula yet, such as "a(y)"."""
        return self._system.functions

    @property
    def values(self) -> dict[str, Any]:
        """The names that have one, and their values in sympy."""
        return {name: to_sympy(v) for name, v in {**self._system.fixed, **horizon_of(self)}.items()}

    def set(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Model:
        """A new model with these values: numbers, text or sympy expressions, as with `--set`."""
        given = as_values({**(values or {}), **named})
        system = self._system
        known = (*system.parameters, *system.functions, *system.fixed, TIME_NAME)
        given = resolved(given, known, set(system.variables) - {TIME_NAME}, {})
        return Model(self._text, self._file, self._values | given) if given else self

    def __reduce__(self) -> tuple[Any, ...]:
        values = {name: to_sympy(value) for name, value in self._values.items()}
        return _restored, (self._text, self._file, values)

    def __repr__(self) -> str:
        free = ", ".join(self.parameters) or "none"
        return f"<Model {self._file}: states {', '.join(self.states)}; parameters {free}>"

    def _repr_latex_(self) -> str:
        return model_latex(self._system)


def _restored(text: str, file: str, values: Mapping[str, Any]) -> Model:
    return Model(text, file, as_values(values))


def as_values(values: Mapping[Any, Any] | None) -> dict[str, Expr]:
    """Names and values as `--set` gives them, from text, numbers or sympy."""
    result = {}
    for key, value in (values or {}).items():
        with located(f"--set {key}"):
            result[as_key(str(key)) or str(key)] = as_expr(value)
    return result


def system_of(model: Model, timed: bool = True) -> System:
    """The validated equations, with t as the time since their start."""
    return as_written(model, timed).since_start()


def as_written(model: Model, timed: bool = True) -> System:
    """Unless `timed`, a value for t is refused, as it would go unused."""
    if not isinstance(model, Model):
        raise InputError(
            f"{str(model)[:60]!r} is not a model. Make one with load_model, parse_model or"
            " example_model."
        )
    system = model._system
    if not timed:
        resolved(horizon_of(model), (*system.parameters, *system.fixed), system.states, {})
    return system


def horizon_of(model: Model) -> dict[str, Expr]:
    """The value of t, if it was set."""
    return {name: value for name, value in model._values.items() if name == TIME_NAME}


def _first_reading(text: str, file: str) -> Model:
    model = Model(text, file, {})
    for doubt in model._system.doubts:
        warn(doubt)
    return model


def load_model(file: FileName) -> Model:
    """The model in a YAML file, or on standard input if `file` is "-"."""
    if file != STANDARD_STREAM:
        return _first_reading(read_text(Path(file), limits.MODEL_BYTES), str(Path(file)))
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- reads a model from a pipe, but standard input is a terminal.")
    name = "standard input"
    return _first_reading(read_text(Path(name), limits.MODEL_BYTES, sys.stdin.buffer), name)


def parse_model(text: str) -> Model:
    """The model in YAML text."""
    if not isinstance(text, str) or len(text) > limits.MODEL_BYTES:
        raise InputError(f"a model is YAML text of at most {limits.MODEL_BYTES:,} characters.")
    return _first_reading(clean_text(text), "model")


def _example(name: str) -> Path:
    known = bundled_models()
    source = known.get(name.casefold().removesuffix(".yaml").replace("-", "_"))
    if source is None:
        raise InputError(
            f"there is no model '{name}'.{did_you_mean(name, known)} 'stochexp models' lists them."
        )
    return source


def example_model(name: str) -> Model:
    """One of the models that `stochexp models` lists."""
    source = _example(str(name))
    return Model(read_text(source), source.name, {})


def examples() -> dict[str, str]:
    return {name: description_of(path) for name, path in bundled_models().items()}


def example_text(name: str) -> bytes:
    return _example(name).read_bytes()


def write_example(name: str, output: str) -> None:
    content, target = example_text(name), Path(output)
    if target.is_file() and target.read_bytes() not in (b"", content):
        raise InputError(f"{output}: this file exists, and would be lost. Choose another -o.")
    with open_output(output, is_artifact=False) as workspace, workspace.publishing() as file:
        file.write(content)
