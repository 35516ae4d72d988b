"""Jobs that no peer can do, beside the cost of copying their output, and with no kernel."""

import filecmp
import shutil
import sys
from functools import partial
from pathlib import Path

from benchmarks import workloads
from benchmarks.measure import (
    STOCHEXP,
    Usage,
    copy_and_hash,
    in_turns,
    measure,
    print_heading,
    print_row,
)
from stochexp_cli.artifacts.artifact import read_artifact
from stochexp_cli.kernel.library import why_absent

_ROOT = Path(__file__).resolve().parent.parent
_ENOUGH_SECONDS = 6
_DECIMALS = """
calculus: ito
initial: {y: 0.1}
equations:
  dy: 0.75*y*(1 - y/12.5)*dt + 0.31*y*dW
"""
_LONG_DECIMALS = """
calculus: ito
initial: {y: 0.0398123}
equations:
  dy: (1.576812*(0.0717013 - y) - y^3/7.3)*dt + (0.575113*y + 0.0223681*y^2)*dW
"""
_MANY_PARAMETERS = """
calculus: stratonovich
initial: {x: x0, y: y0}
equations:
  dx: (a1 + a2*x + a3*y + a4*x*y)*dt + (a5 + a6*x)*dW
  dy: (b1 + b2*x + b3*y + b4*y^2)*dt + (b5 + b6*y)*dW
"""


def _bundled(name: str, options: str) -> tuple[str, str, str]:
    return f"`{name}.yaml {options}`", (_ROOT / "models" / f"{name}.yaml").read_text(), options


def _of(workload: workloads.Workload) -> tuple[str, str, str]:
    return workload.name, workload.as_model(), " ".join(workload.size_options)


# (name, model, options)
_JOBS = [
    _of(workloads.deep(20)),
    _bundled("logistic", "--max-length 16"),
    _bundled("lorenz", "--max-length 13"),
    _bundled("van_der_pol", "--max-length 19"),
    _bundled("heston", "--max-length 14"),
    _bundled("logistic", "--max-length 16 --basis ito"),
    _of(workloads.three_state(17)),
    ("decimals-18", _DECIMALS, "--max-length 18"),
    ("long-decimals-17", _LONG_DECIMALS, "--max-length 17"),
    ("many-parameters-10", _MANY_PARAMETERS, "--max-length 10"),
]


def _commands() -> dict[str, tuple[str, ...]]:
    if reason := why_absent():
        sys.exit(f"there is no compiled kernel to time: {reason}")
    return {"flint": ("env", "STOCHEXP_NO_KERNEL=1", *STOCHEXP), "kernel": STOCHEXP}


def _run(command: tuple[str, ...], options: str, folder: Path) -> Usage:
    shutil.rmtree(folder, ignore_errors=True)
    job = f"run model.yaml {options} --method=direct --jobs=1 -o {folder.name}"
    return measure([*command, *job.split()], folder.parent)


def against_copying(scratch: Path, repeats: int) -> None:
    columns = ["job", "words", "output", "time", "peak", "over copying", "with no kernel"]
    print_heading("The direct method on one core", columns)
    commands, expansion = _commands(), scratch / "kernel" / "expansion.msgpack"
    for name, model, options in _JOBS:
        (scratch / "model.yaml").write_text(model)
        jobs = {who: partial(_run, c, options, scratch / who) for who, c in commands.items()}
        jobs["copy"] = partial(copy_and_hash, expansion)
        flint, kernel, copy = in_turns(jobs, repeats, _ENOUGH_SECONDS).values()
        for file in ("expansion.msgpack", "expectation.msgpack"):
            if not filecmp.cmp(*(scratch / who / file for who in commands), shallow=False):
                sys.exit(f"{name}: {file} differs with the kernel and without")
        print_row(
            name,
            f"{read_artifact(expansion).records.count:,}",
            f"{expansion.stat().st_size / 1e6:.0f} MB",
            kernel,
            f"{kernel.megabytes:.0f} MB",
            f"{kernel.seconds / copy.seconds:.2g}×",
            f"{flint.seconds / kernel.seconds:.2g}× as long",
        )


def readers_against_copying(scratch: Path, repeats: int) -> None:
    print_heading("Reading deep-19", ["command", "time", "peak", "over copying", "with no kernel"])
    commands, (_, model, options) = _commands(), _of(workloads.deep(19))
    (scratch / "model.yaml").write_text(model)
    _run(STOCHEXP, options, scratch / "out")
    expansion = scratch / "out" / "expansion.msgpack"
    for who in commands:
        (scratch / who).mkdir()
    for reader in ("show", "verify", "expect --jobs 1"):
        jobs = {
            who: partial(measure, [*command, *reader.split(), str(expansion)], scratch / who)
            for who, command in commands.items()
        }
        jobs["copy"] = partial(copy_and_hash, expansion)
        flint, kernel, copy = in_turns(jobs, repeats, _ENOUGH_SECONDS).values()
        if not filecmp.cmp(*(scratch / who / "stdout" for who in commands), shallow=False):
            sys.exit(f"{reader} prints one result with the kernel and another without")
        print_row(
            f"`{reader}`",
            kernel,
            f"{kernel.megabytes:.0f} MB",
            f"{kernel.seconds / copy.seconds:.2g}×",
            f"{flint.seconds / kernel.seconds:.2g}× as long",
        )
