"""Expansions: against the peers, as they deepen, and across cores."""

from functools import partial
from pathlib import Path

import msgpack

from benchmarks import workloads
from benchmarks.contenders import PEERS, Contest
from benchmarks.measure import STOCHEXP, Usage, in_turns, measure, print_heading, print_row

# A peer that takes this many times as long as a faster one is stopped, after a minute at least.
_PATIENCE, _LEAST_SECONDS = 1.25, 60
_BOTH = ("staged", "direct")
_RACES = [
    (workloads.PAPER, _BOTH),
    (workloads.deep(14), _BOTH),
    (workloads.deep(16), ("direct",)),
    (workloads.three_state(10), _BOTH),
    (workloads.CUBIC, _BOTH),
]
_LONG_JOBS = [
    (workloads.deep(15), "staged"),
    (workloads.deep(20), "direct"),
    (workloads.three_state(13), "staged"),
    (workloads.three_state(17), "direct"),
]


def against_peers(scratch: Path, repeats: int) -> None:
    columns = ["workload", "words", *PEERS, "method", "stochexp", "peak", "speed-up"]
    print_heading("Expansions against peers", columns)
    for workload, methods in _RACES:
        _race(Contest(workload, scratch), methods, repeats)


def _race(contest: Contest, methods: tuple[str, ...], repeats: int) -> None:
    finished: list[float] = []

    def run_peer(peer: str) -> Usage:
        limit = max(_LEAST_SECONDS, _PATIENCE * min(finished, default=3600))
        usage = contest.run_peer(peer, 3600 if (contest.folder / peer).exists() else limit)
        finished.append(usage.seconds)
        return usage

    def run_checked(method: str) -> Usage:
        usage = contest.run("--method", method)
        words[method] = words.get(method) or contest.check(
            [peer for peer in PEERS if (contest.folder / peer).exists()]
        )
        return usage

    words: dict[str, int] = {}
    jobs = {peer: partial(run_peer, peer) for peer in PEERS}
    results = in_turns(jobs | {method: partial(run_checked, method) for method in methods}, repeats)
    fastest = min(results[peer].seconds for peer in PEERS)
    for method in methods:
        ours = results[method]
        ratio = fastest / ours.seconds
        print_row(
            contest.workload.name,
            f"{words[method]:,}",
            *(results[peer] for peer in PEERS),
            method,
            ours,
            f"{ours.megabytes:.0f} MB",
            f"{ratio:.3g}×",
        )


def _size(contest: Contest) -> tuple[int, int]:
    with (contest.folder / "out" / "expansion.msgpack").open("rb") as file:
        sizes = [len(record[3]) for record in msgpack.Unpacker(file) if isinstance(record, list)]
    return len(sizes), sum(sizes)


def with_depth(scratch: Path, repeats: int) -> None:
    columns = ["workload", "words", "monomials", "time", "peak", "per monomial"]
    print_heading("The direct method with depth, on one core", columns)
    contests = {f"deep-{n}": Contest(workloads.deep(n), scratch) for n in (17, 20)}
    jobs = {name: partial(c.run, "--method=direct", "--jobs=1") for name, c in contests.items()}
    costs = []
    for name, usage in in_turns(jobs, repeats).items():
        words, monomials = _size(contests[name])
        costs.append(usage.seconds / monomials)
        growth = costs[-1] / costs[0]
        print_row(
            name,
            f"{words:,}",
            f"{monomials:,}",
            usage,
            f"{usage.megabytes:.0f} MB",
            f"{growth:.2f}×",
        )
    print_heading("Reading a stored expansion", ["command", *(f"peak on {n}" for n in contests)])
    for command in ("show", "expect", "verify"):
        reader = [*STOCHEXP, command, "out/expansion.msgpack"]
        peaks = (measure(reader, contest.folder).megabytes for contest in contests.values())
        print_row(f"`{command}`", *(f"{peak:.0f} MB" for peak in peaks))


def across_cores(scratch: Path, repeats: int) -> None:
    columns = ["workload", "method", "`--jobs 1`", "`--jobs 2`", "speed-up"]
    print_heading("Two cores against one", columns)
    for workload, method in _LONG_JOBS:
        contest = Contest(workload, scratch)
        jobs = {count: partial(contest.run, "--method", method, "--jobs", count) for count in "12"}
        one, two = in_turns(jobs, repeats).values()
        ratio = one.seconds / two.seconds
        print_row(contest.workload.name, method, one, two, f"{ratio:.2f}×")
