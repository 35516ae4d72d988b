"""Files that another program wrote, or damaged and gave a true checksum; and the sanitizers."""

import os
import subprocess
import sys
from pathlib import Path

import msgpack
import pytest

from stochexp_cli.artifacts.artifact import read_artifact
from stochexp_cli.artifacts.batches import batches
from stochexp_cli.kernel.build import compile_library
from tests.support.commands import EXPANSION, ROOT, equation, ok
from tests.support.kernel import check_mutations, check_readers, needs_compiler, sealed

READERS = ("verify", "show", "show --format json", "show --format csv", "expect --jobs 1")


@pytest.fixture
def with_records():
    """Files of a model whose generators are 1/K, K and y0."""
    ok("run", equation("y/(2*K)*dt + y*dW"), "-r", 2, "-o", "out")
    return lambda records: sealed(EXPANSION, b"".join(map(msgpack.packb, records)), len(records))


def test_mutated_files():
    assert 5 < check_mutations(range(120)) < 100


@pytest.mark.parametrize(
    ("monomials", "scalars"),
    [
        ([[0, 0, 1]], ["2/4"]),
        ([[0, 0, 1]], ["3/1"]),
        ([[0, 0, 1]], ["007"]),
        ([[0, 0, 1]], ["1"]),
        ([[0, 0, 1]], ["1/77"]),
        ([[0, 0, 1], [0, 0, 1]], [1, 2]),
        ([[0, 0, 1], [0, 0, 2]], [1, 2]),
        ([[1, 1, 0], [0, 0, 0]], [1, -1]),
        ([[0, 0, 9000]], [1]),
    ],
)
def test_records_that_stochexp_would_have_written_otherwise(with_records, monomials, scalars):
    assert all(check_readers(with_records([[0, [0], monomials, scalars]]), *READERS))


@pytest.mark.parametrize(
    "record",
    [
        [1, [1], [[0, 0, 1]], [1]],
        [0, [2], [[0, 0, 1]], [1]],
        [0, [], [[0, 0, 1]], [1]],
        [0, [0], [[0, 0, 1]], [1]],
        [0, [1], [[0, 1]], [1]],
        [0, [1], [[0, 0, -1]], [1]],
        [0, [1], [[0, 0, 1]], [0]],
        [0, [1], [[0, 0, 1]], ["1/0"]],
        [0, [1], [[0, 0, 1]], [1, 2]],
        [0, [1], [], []],
    ],
)
def test_it_vouches_for_no_broken_record(with_records, record):
    assert check_readers(with_records([[0, [0], [[0, 0, 1]], [1]], record]), "verify") == [False]


def test_batches_end_where_records_do_whatever_they_hold(with_records, monkeypatch):
    sized = [kind * n for kind in ("x", b"x", [0], [200]) for n in (0, 15, 16, 40, 300, 70_000)]
    extensions = [msgpack.ExtType(1, b"x" * n) for n in (1, 2, 3, 4, 8, 16, 300, 70_000)]
    maps = [dict.fromkeys(range(n)) for n in (1, 16, 70_000)]
    records = [
        *sized,
        *extensions,
        *maps,
        True,
        1.5,
        *(s * 2**n for s in (1, -1) for n in range(64)),
    ]
    monkeypatch.setattr("stochexp_cli.artifacts.batches.BATCH_BYTES", 1)
    left = list(map(msgpack.packb, records))
    for count, packed in batches(read_artifact(Path(with_records(records))).records):
        assert packed == b"".join(left[:count])
        del left[:count]
    assert not left


@needs_compiler
def test_under_the_address_and_undefined_behaviour_sanitizers(tmp_path, monkeypatch):
    runtime = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
    if not os.path.isabs(runtime):
        pytest.skip("the compiler has no shared address sanitizer")
    monkeypatch.setenv("CC", "cc")
    checks = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    compile_library(tmp_path, "-O0", "-g", "-Wall", "-Werror", *checks)
    environment = {
        **os.environ,
        "PYTHONPATH": str(ROOT),
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",
        # Each of Python's buffers is then fenced too, so that a read past one is seen.
        "PYTHONMALLOC": "malloc",
    }
    command = [sys.executable, "-m", "tests.support.kernel", tmp_path, "100", "108", "200", "240"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]
