"""Whole jobs: sizing one, running one into a folder, and `expand`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from os import fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stochexp_cli.api.files import FileName, open_input, open_output
from stochexp_cli.api.models import Model, horizon_of, system_of
from stochexp_cli.api.stages import check_settable
from stochexp_cli.api.workers import Workers
from stochexp_cli.artifacts.artifact import Artifact, read_artifact
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.held import held
from stochexp_cli.checks import as_basis, as_size, choice
from stochexp_cli.errors import InputError, as_own_errors
from stochexp_cli.expansion.pipeline.planning import Plan, Size
from stochexp_cli.expansion.pipeline.run import artifact_path, run_in
from stochexp_cli.symbolic.expr import Expr

if TYPE_CHECKING:
    from stochexp_cli.results.expansion import Expansion

METHODS = ("staged", "direct")


def plan(model: Model, size: Size, basis: str) -> Plan:
    return Plan.of(system_of(model), size, as_basis(basis))


@contextmanager
def run(
    model: Model,
    size: Size,
    basis: str,
    method: str,
    folder: FileName,
    workers: Workers,
    values: Mapping[str, Expr],
    q_monomials: FileName | None = None,
) -> Iterator[Artifact]:
    """Yields the mean, while no other run can write to the folder."""
    staged = choice("--method", method, METHODS) == "staged"
    if q_monomials and not staged:
        raise InputError("--method direct uses no monomials. Leave out --q-monomials.")
    if fspath(folder) in ("", "-"):
        raise InputError(f"run writes a folder, so -o '{folder}' cannot be used.")
    with open_input(q_monomials, Kind.Q_MONOMIALS) if q_monomials else nullcontext() as stored:
        if stored and size == Size():
            size = Size.covered_by(stored.header.truncation, as_basis(basis), bool(model.drivers))
        job = plan(model, size, basis)
        check_settable(job.table, values)
        if not workers.no_limit:
            job.check(staged)
        with (
            workers.steps(reuse=True) as steps,
            run_in(Path(folder), job, steps, staged, stored) as mean,
        ):
            yield mean


@as_own_errors
def expand(
    model: Model,
    *,
    iterations: int | None = None,
    max_length: int | None = None,
    max_order: Any = None,
    basis: str = "stratonovich",
    method: str | None = None,
    out: FileName | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    no_limit: bool = False,
) -> "Expansion":
    """The expansion of each state's increment in iterated integrals, as `stochexp run` makes it.

    With `out`, the artifacts stay in that folder, and the method is staged unless given. Without,
    nothing is left on disk, and the method is direct. Both give the same result.
    """
    from stochexp_cli.results.expansion import Expansion  # which `run` would wait for in vain

    size, workers = as_size(iterations, max_length, max_order), Workers(jobs, scheduler, no_limit)
    system_of(model)
    if scheduler and out is None:
        raise InputError("--scheduler needs out=, a folder that every worker shares.")
    with open_output(None) if out is None else nullcontext() as scratch:
        folder = scratch.target if scratch else Path(out or "")
        method = method or ("direct" if out is None else "staged")
        with run(model, size, basis, method, folder if out is None else out, workers, {}):
            artifact = held(read_artifact(artifact_path(folder, Kind.EXPANSION)))
    return Expansion(artifact, {}, horizon_of(model))
