"""`evaluate` on the paper's 10,710 words, beside the whole signature of the same path."""

import json
import math
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.contenders import Contest
from benchmarks.measure import STOCHEXP, in_turns, measure, print_heading, print_row

_VALUES = {"a": 1.0, "b": 0.5, "y0": 0.25}
_PEER = Path(__file__).with_name("peers") / "dense_signature.py"


def _write_path(file: Path, steps: int) -> None:
    noise = np.random.default_rng(0).normal(size=steps) / math.sqrt(steps)
    samples = np.column_stack([np.linspace(0, 1, steps + 1), np.cumsum([0, *noise])])
    np.savetxt(file, samples, delimiter=",", header="t,W1", comments="")


def against_signature(scratch: Path, repeats: int) -> None:
    print_heading("Evaluation", ["steps", "dense signature", "stochexp", "peak", "speed-up"])
    contest = Contest(workloads.PAPER, scratch)
    contest.run()
    settings = [f"--set={name}={value}" for name, value in _VALUES.items()]
    ours = [*STOCHEXP, "evaluate", "out/expansion.msgpack", "--path=path.csv", "--format=json"]
    peer = [sys.executable, str(_PEER), "path.csv", str(workloads.PAPER.length), "signature.npy"]
    for steps in (10_000, 100_000):
        _write_path(contest.folder / "path.csv", steps)
        jobs = {
            "peer": partial(measure, peer, contest.folder),
            "ours": partial(measure, [*ours, *settings], contest.folder),
        }
        dense, usage = in_turns(jobs, repeats if steps == 10_000 else 1).values()
        signature = np.load(contest.folder / "signature.npy")
        expected = sum(
            eval(coefficient, dict(_VALUES)) * signature[int(f"1{word[::-1]}", 2) - 1]
            for _, word, coefficient in contest.our_terms()
        )
        value = json.loads((contest.folder / "stdout").read_text())["values"]["y"]
        if not math.isclose(value, expected, rel_tol=1e-9):
            sys.exit(f"evaluate gives {value}, but the signature gives {expected}")
        ratio = dense.seconds / usage.seconds
        print_row(f"{steps:,}", dense, usage, f"{usage.megabytes:.0f} MB", f"{ratio:.3g}×")
