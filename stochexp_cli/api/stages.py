"""The six stages, from file to file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from stochexp_cli import limits
from stochexp_cli.algebra.rules import QTable
from stochexp_cli.api.files import open_input, open_output
from stochexp_cli.api.models import Model, system_of
from stochexp_cli.api.workers import Workers
from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.checks import as_basis, as_grade, whole_number
from stochexp_cli.errors import InputError
from stochexp_cli.expansion.pipeline.planning import Size
from stochexp_cli.expansion.q_rules import q_table
from stochexp_cli.expansion.stages import instantiate as instantiate_stage
from stochexp_cli.expansion.stages.picard_q import header_for_degree, header_for_model
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.settings import resolved
from stochexp_cli.symbolic.expr import Expr


def picard_q(
    degree: int | None, dim: int | None, model: Model | None, size: Size, basis: str, output: str
) -> None:
    if (degree is None) == (model is None) or (model and dim is not None):
        raise InputError("give either --degree (with --dim for several states) or --model.")
    wanted = as_basis(basis), model is None or bool(model.drivers)
    truncation = size.truncation(*wanted).stratonovich_source(*wanted)
    if model is not None:
        header = header_for_model(q_table(system_of(model), truncation.longest), truncation)
    else:
        states = 1 if dim is None else whole_number("--dim", dim, 1, limits.Q_OBJECTS)
        header = header_for_degree(
            whole_number("--degree", degree, 0, limits.EXPONENT), states, truncation
        )
    with open_output(output) as workspace, Workers().steps() as steps:
        steps.picard_q(header, workspace)


def split_q(file: str, output: str, workers: Workers) -> None:
    with (
        open_input(file, Kind.Q_EXPANSION) as source,
        open_output(output, file) as workspace,
        workers.steps() as steps,
    ):
        steps.split_q(source, workspace)


def substitute(file: str, model: Model, output: str, workers: Workers) -> None:
    with open_input(file, Kind.Q_MONOMIALS) as source:
        truncation = source.header.truncation
        table = q_table(system_of(model), truncation.longest)
        with open_output(output, file) as workspace, workers.steps() as steps:
            steps.substitute(source, table, truncation, workspace)


def split_x(file: str, max_order: str | None, output: str, workers: Workers) -> None:
    max_grade = as_grade(max_order)
    with (
        open_input(file, Kind.X_POLYNOMIALS) as source,
        open_output(output, file) as workspace,
        workers.steps() as steps,
    ):
        steps.split_x(source, max_grade, workspace)


def instantiate(file: str, basis: str, output: str, workers: Workers) -> None:
    with open_input(file, Kind.X_MONOMIALS) as source:
        header = instantiate_stage.header_from(source.header, as_basis(basis))
        with open_output(output, file) as workspace, workers.steps() as steps:
            steps.instantiate(source, header, workspace)


def check_settable(table: QTable, values: Mapping[str, Expr]) -> None:
    """Refuse before the work what could not be put into its mean."""
    resolved(
        values, (*table.parameters, *table.functions, TIME_NAME), table.states, dict(table.fixed)
    )


@contextmanager
def expect(
    file: str, output: str | None, values: Mapping[str, Expr], workers: Workers
) -> Iterator[Artifact]:
    with open_input(file, Kind.EXPANSION) as source:
        check_settable(source.header.table, values)
        with open_output(output, file) as workspace, workers.steps() as steps:
            yield steps.expect(source, workspace)
