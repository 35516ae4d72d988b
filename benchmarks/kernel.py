"""The compiled kernel beside release 1.0.0, which had none."""

import hashlib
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
from benchmarks.release import released_command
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


def _commands(scratch: Path) -> dict[str, tuple[str, ...]]:
    """How to run the release, and this version."""
    if reason := why_absent():
        sys.exit(f"there is no compiled kernel to time: {reason}")
    return {"1.0.0": released_command(scratch), "ours": STOCHEXP}


def _run(command: tuple[str, ...], options: str, folder: Path) -> Usage:
    shutil.rmtree(folder, ignore_errors=True)
    job = f"run model.yaml {options} --method=direct --jobs=1 -o {folder.name}"
    return measure([*command, *job.split()], folder.parent)


def _digest_of_records(file: Path) -> str:
    """The header and the trailer differ with the version."""
    records = read_artifact(file).records
    return hashlib.sha256(file.read_bytes()[records.start : -len(records.trailer)]).hexdigest()


def against_release(scratch: Path, repeats: int) -> None:
    columns = ["job", "words", "output", "1.0.0", "stochexp", "peak", "speed-up", "over copying"]
    print_heading("The direct method on one core", columns)
    commands, expansion = _commands(scratch), scratch / "ours" / "expansion.msgpack"
    for name, model, options in _JOBS:
        (scratch / "model.yaml").write_text(model)
        jobs = {who: partial(_run, c, options, scratch / who) for who, c in commands.items()}
        jobs["copy"] = partial(copy_and_hash, expansion)
        release, ours, copy = in_turns(jobs, repeats, _ENOUGH_SECONDS).values()
        assert read_artifact(scratch / "1.0.0" / expansion.name).header.producer == "1.0.0"
        for file in ("expansion.msgpack", "expectation.msgpack"):
            if len({_digest_of_records(scratch / who / file) for who in commands}) > 1:
                sys.exit(f"{name}: the records of {file} differ from those of 1.0.0")
        print_row(
            name,
            f"{read_artifact(expansion).records.count:,}",
            f"{expansion.stat().st_size / 1e6:.0f} MB",
            release,
            ours,
            f"{ours.megabytes:.0f} MB",
            f"{release.seconds / ours.seconds:.3g}×",
            f"{ours.seconds / copy.seconds:.2g}×",
        )


def readers_against_release(scratch: Path, repeats: int) -> None:
    print_heading("Reading deep-19", ["command", "1.0.0", "stochexp", "peak", "speed-up"])
    commands, (_, model, options) = _commands(scratch), _of(workloads.deep(19))
    (scratch / "model.yaml").write_text(model)
    _run(STOCHEXP, options, scratch / "out")
    for who in commands:
        (scratch / who).mkdir()
    for reader in ("show", "verify", "expect --jobs 1"):
        arguments = [*reader.split(), "../out/expansion.msgpack"]
        jobs = {
            who: partial(measure, [*command, *arguments], scratch / who)
            for who, command in commands.items()
        }
        release, ours = in_turns(jobs, repeats, _ENOUGH_SECONDS).values()
        printed = ((scratch / who / "stdout").read_bytes().splitlines() for who in commands)
        before, now = ([line for line in lines if line[:1] != b"#"] for lines in printed)
        if before != now:
            sys.exit(f"{reader} prints another result than 1.0.0 does")
        ratio = release.seconds / ours.seconds
        print_row(f"`{reader}`", release, ours, f"{ours.megabytes:.0f} MB", f"{ratio:.3g}×")
