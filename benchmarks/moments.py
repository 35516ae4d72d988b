"""Moments, which list no word, beside the time RoughPy needs for a far smaller expansion."""

import json
import re
from functools import partial
from pathlib import Path

from benchmarks import workloads
from benchmarks.contenders import Contest
from benchmarks.measure import STOCHEXP, in_turns, measure, print_heading, print_row

_HESTON = Path(__file__).resolve().parent.parent / "models" / "heston.yaml"
_MEAN = "model.yaml --of y-y0"
_JOBS = {
    "mean, R = 6": f"{_MEAN} -r 6".split(),
    "Heston `x^4`, order 12": [str(_HESTON), "--of", "x^4", "--order", "12"],
    "mean, R = 7, parameters set": f"{_MEAN} -r 7 --set a=1 --set b=1/2 --set y0=1/3".split(),
    "mean, R = 7": f"{_MEAN} -r 7".split(),
}
_REFUSED = 2


def against_roughpy(scratch: Path, repeats: int) -> None:
    columns = ["job", "result", "time", "peak", "RoughPy, R = 4", "ratio"]
    print_heading("Moments", columns)
    contest = Contest(workloads.PAPER, scratch)
    for name, options in _JOBS.items():
        command = [*STOCHEXP, "moments", *options, "--format", "json"]
        jobs = {
            "peer": partial(contest.run_peer, "RoughPy"),
            "ours": partial(measure, command, contest.folder, allow=_REFUSED),
        }
        peer, ours = in_turns(jobs, 1 if "R = 7" in name else repeats).values()
        if ours.status == _REFUSED:
            result = (contest.folder / "stderr").read_text().split(": ")[1]
        else:
            (value,) = json.loads((contest.folder / "stdout").read_text())["values"].values()
            result = f"{len(re.split(' [-+] ', value)):,} monomials"
        ratio = ours.seconds / peer.seconds
        print_row(name, result, ours, f"{ours.megabytes:.0f} MB", peer, f"{ratio:.2f}")
