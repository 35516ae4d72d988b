"""The whole chain, in one folder, picking up whatever an earlier run finished."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from stochexp_cli import reporting
from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.container import check_replaceable
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.workspace import Workspace, clear_abandoned
from stochexp_cli.errors import InputError, located
from stochexp_cli.expansion.pipeline.planning import Plan, size_on_disk
from stochexp_cli.expansion.pipeline.steps import Steps
from stochexp_cli.expansion.stages import picard_q, substitute

_KINDS: list[Kind] = [kind for kind in Kind if kind is not Kind.MOMENTS]


def artifact_path(folder: Path, kind: Kind) -> Path:
    return folder / f"{kind}.msgpack"


def _forewarn(folder: Path, plan: Plan, staged: bool) -> None:
    if not plan.is_large(staged):
        return
    if staged and plan.advice:
        reporting.say(f"Note: {plan.advice}")
    # Chunks stay until they have been copied. An earlier run's files are used again or replaced.
    needed, held = 2 * plan.disk_bytes(staged), 0
    with suppress(OSError):
        held = sum(path.stat().st_size for path in folder.glob("*.msgpack"))
    free = shutil.disk_usage(folder).free
    if plan.estimate.finished and needed > free + 2 * held:
        reporting.warn(
            f"this job may need {size_on_disk(needed)} while it runs, and the disk of {folder} has"
            f" {size_on_disk(free)} free. If that fills, make room and run the same command again."
        )


@contextmanager
def run_in(
    folder: Path, plan: Plan, steps: Steps, staged: bool, q_monomials: Artifact | None
) -> Iterator[Artifact]:
    """Yields the expectation, while no other run can replace it."""
    if q_monomials is not None:
        with located(q_monomials.name):
            substitute.header_from(q_monomials.header, plan.table, plan.source)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: a file, where a folder is needed. Choose another -o.")
    first = (
        Kind.EXPANSION if not staged else Kind.X_POLYNOMIALS if q_monomials else Kind.Q_EXPANSION
    )
    written = _KINDS[_KINDS.index(first) :]
    for kind in written:
        check_replaceable(artifact_path(folder, kind))
    clear_abandoned(folder)
    with ExitStack() as locks:
        output = {
            kind: locks.enter_context(Workspace(artifact_path(folder, kind)))
            for kind in reversed(written)
        }
        for kind in _KINDS[: -len(written)]:
            Workspace(artifact_path(folder, kind)).clear_leftovers()
        _forewarn(folder, plan, staged)
        if staged:
            if q_monomials is None:
                header = picard_q.header_for_model(plan.table, plan.source)
                iterates = steps.picard_q(header, output[Kind.Q_EXPANSION])
                q_monomials = steps.split_q(iterates, output[Kind.Q_MONOMIALS])
            polynomials = steps.substitute(
                q_monomials, plan.table, plan.source, output[Kind.X_POLYNOMIALS]
            )
            monomials = steps.split_x(polynomials, None, output[Kind.X_MONOMIALS])
            expansion = steps.instantiate(monomials, plan.header, output[Kind.EXPANSION])
            yield steps.expect(expansion, output[Kind.EXPECTATION])
        else:
            yield steps.direct(plan, output[Kind.EXPANSION], output[Kind.EXPECTATION])
