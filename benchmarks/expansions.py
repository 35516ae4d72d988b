"""Expansions: against the peers, as they deepen, and across cores."""

from functools import partial
from pathlib import Path

from benchmarks import workloads
from benchmarks.contenders import PEERS, Contest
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

_ENOUGH_SECONDS = 10
_BOTH = ("staged", "direct")
# (workload, peers, methods). On the deeper ones the other peers take twice FORM's time or more.
_RACES = [
    (workloads.PAPER, PEERS, _BOTH),
    (workloads.deep(14), ("FORM",), _BOTH),
    (workloads.deep(16), ("FORM",), ("direct",)),
    (workloads.three_state(10), PEERS, _BOTH),
    (workloads.CUBIC, ("FORM",), _BOTH),
]
_DEPTHS = (17, 20, 25)
_LONG_JOBS = [
    (workloads.deep(15), "staged"),
    (workloads.deep(22), "direct"),
    (workloads.three_state(13), "staged"),
    (workloads.three_state(19), "direct"),
]


def against_peers(scratch: Path, repeats: int) -> None:
    columns = [
        "workload",
        "words",
        *PEERS,
        "method",
        "stochexp",
        "peak",
        "speed-up",
        "over copying",
    ]
    print_heading("Expansions against peers", columns)
    for workload, peers, methods in _RACES:
        _race(Contest(workload, scratch), peers, methods, repeats)


def _race(contest: Contest, peers: tuple[str, ...], methods: tuple[str, ...], repeats: int) -> None:
    def run_checked(method: str) -> Usage:
        usage = contest.run("--method", method)
        words[method] = words.get(method) or contest.check(list(peers))
        return usage

    words: dict[str, int] = {}
    jobs = {peer: partial(contest.run_peer, peer) for peer in peers}
    jobs |= {method: partial(run_checked, method) for method in methods}
    jobs["copy"] = partial(copy_and_hash, contest.expansion)
    results = in_turns(jobs, repeats, _ENOUGH_SECONDS)
    fastest = min(results[peer].seconds for peer in peers)
    for method in methods:
        ours = results[method]
        print_row(
            contest.workload.name,
            f"{words[method]:,}",
            *(results.get(peer, "") for peer in PEERS),
            method,
            ours,
            f"{ours.megabytes:.0f} MB",
            f"{fastest / ours.seconds:.3g}×",
            f"{ours.seconds / results['copy'].seconds:.2g}×" if method == "direct" else "",
        )


def _size(contest: Contest) -> tuple[int, int]:
    """Words and monomials."""
    records, monomials = read_artifact(contest.expansion).records, 0
    with records.reader() as reader:
        for _ in range(records.count):
            for _ in range(reader.read_array_header() - 1):
                reader.skip()
            monomials += len(reader.unpack())
    return records.count, monomials


def with_depth(scratch: Path, repeats: int) -> None:
    columns = ["workload", "words", "monomials", "output", "time", "peak", "per monomial"]
    print_heading("The direct method with depth", [*columns, "over copying", "`verify`'s peak"])
    for length in _DEPTHS:
        contest = Contest(workloads.deep(length), scratch)
        jobs = {
            "ours": partial(contest.run, "--method=direct", "--jobs=1"),
            "copy": partial(copy_and_hash, contest.expansion),
        }
        ours, copy = in_turns(jobs, repeats, _ENOUGH_SECONDS).values()
        verify = measure([*STOCHEXP, "verify", str(contest.expansion)], contest.folder)
        words, monomials = _size(contest)
        print_row(
            contest.workload.name,
            f"{words:,}",
            f"{monomials:,}",
            f"{contest.expansion.stat().st_size / 1e6:,.0f} MB",
            ours,
            f"{ours.megabytes:.0f} MB",
            f"{1e9 * ours.seconds / monomials:.0f} ns",
            f"{ours.seconds / copy.seconds:.2g}×",
            f"{verify.megabytes:.0f} MB",
        )


def across_cores(scratch: Path, repeats: int) -> None:
    columns = ["workload", "method", "`--jobs 1`", "`--jobs 2`", "speed-up"]
    print_heading("Two cores against one", columns)
    for workload, method in _LONG_JOBS:
        contest = Contest(workload, scratch)
        jobs = {count: partial(contest.run, "--method", method, "--jobs", count) for count in "12"}
        one, two = in_turns(jobs, repeats).values()
        ratio = one.seconds / two.seconds
        print_row(contest.workload.name, method, one, two, f"{ratio:.2f}×")
