"""How work is cut, cached and merged never shows in the result."""

import pytest

from stochexp_cli import limits
from tests.support.commands import bundled, contents, equation, ok

TINY = {
    "expansion.packing._MEMO_ENTRIES": 4,
    "expansion.walk._BATCH_TERMS": 20,
    "expansion.walk._TERMS_PER_NODE": 0,
    "expansion.pipeline.planning._WORDS_PER_SHARD": 5,
    "execution.chunks.BLOCK_RECORDS": 7,
    "execution.chunks._BLOCK_BYTES": 300,
    "kernel.session.BLOCK_BYTES": 200,
    "artifacts.batches.BATCH_BYTES": 50,
    "expansion.direct.compiled._MOST_ROWS_KEPT": 30,
    "execution.merge._RANGE_BYTES": 500,
    "expansion.pipeline.steps._TREES_PER_PIECE": 17,
    "expansion.stages.split_x._MOST_CHOICES_KEPT": 1,
}


@pytest.mark.parametrize("no_kernel", ["", "1"], ids=["kernel", "flint"])
@pytest.mark.parametrize("method", ["staged", "direct"])
@pytest.mark.parametrize(
    "job",
    [
        "paper -r 4",
        "paper_symbolic -r 4 --max-length 7",
        "sir -r 3 --max-length 4",
        "heston --max-order 3 --basis ito",
        "lorenz -r 3",
    ],
)
def test_tiny_pieces_give_the_same_bytes(monkeypatch, job, method, no_kernel):
    monkeypatch.setenv("STOCHEXP_NO_KERNEL", no_kernel)
    model, *size = job.split()
    command = ("run", bundled(model), *size, "--method", method, "--jobs", 1)
    ok(*command, "-o", "whole")
    for name, value in TINY.items():
        monkeypatch.setattr(f"stochexp_cli.{name}", value)
    ok(*command, "-o", "pieces")
    assert contents("pieces") == contents("whole")


def test_a_small_job_starts_no_pool(monkeypatch):
    monkeypatch.setattr("stochexp_cli.execution.executors.ProcessPoolExecutor", None)
    assert "t^11" in ok("run", bundled("paper"), "-r", 4, "-o", "out", "--jobs", 8)


def test_very_long_numbers_go_through_the_merge(monkeypatch):
    """A thousand of these records are more than any reader's buffer holds."""
    monkeypatch.setattr(limits, "RECORD_BYTES", 100_000)
    monkeypatch.setattr("stochexp_cli.artifacts.container._READ_BYTES", 1 << 16)
    monkeypatch.setattr("stochexp_cli.expansion.pipeline.steps._TREES_PER_PIECE", 500)
    job = ("run", equation("10^300*(1 + y^6)*(dt + dW1 + dW2)", 1), "--max-length", 5, "-j1")
    ok(*job, "-o", "staged")
    ok(*job, "-o", "direct", "--method", "direct")
    assert contents("direct").items() < contents("staged").items()
