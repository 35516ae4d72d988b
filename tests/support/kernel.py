"""Running commands with the compiled kernel and without, on models and files made to strain it.

`python -m tests.support.kernel FOLDER` runs a sample of that with the kernel built in FOLDER.
"""

import os
import random
import shutil
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest

import stochexp_cli as sx
from stochexp_cli.artifacts.artifact import read_artifact
from stochexp_cli.artifacts.container import write_container
from stochexp_cli.kernel import library
from stochexp_cli.kernel.session import Session
from tests.support.commands import EXPANSION, contents, equation, invoke, ok, write
from tests.support.programs import (
    check_integrals,
    check_normals,
    check_program,
    random_simulation,
    widths,
)

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
# Where msgpack changes its encoding, and where the kernel takes another limb.
WIDTHS = (5, 7, 8, 15, 16, 31, 32, 63, 64, 126, 127, 128, 191, 192, 256)
FORMATS = ("text", "json", "csv")


def without_kernel():
    return patch.dict(os.environ, STOCHEXP_NO_KERNEL="1")


@contextmanager
def watched():
    """Counts the kernel's calls by name, and the times that it declined."""
    calls, call = Counter(), Session.call

    def counted(session, function, *arguments):
        calls[function] += 1
        return call(session, function, *arguments)

    with (
        patch.object(Session, "call", counted),
        patch.object(library.Declined, "__init__", lambda _: calls.update(["declined"])),
    ):
        yield calls


def everything(*job):
    """What both methods write, and what the readers then print."""
    results = []
    for method in ("direct", "staged"):
        shutil.rmtree("out", ignore_errors=True)
        results += ok("run", *job, "-o", "out", "--method", method, "--jobs", 1), contents("out")
    results += [ok("show", EXPANSION, "--format", name) for name in FORMATS]
    return [*results, ok("verify", EXPANSION, "out/x-monomials.msgpack")]


def check_agreement(*job):
    """Returns the kernel's calls."""
    # Small pieces, so that there is something to merge.
    with watched() as calls, patch("stochexp_cli.expansion.pipeline.steps._TREES_PER_PIECE", 7):
        compiled = everything(*job)
    with without_kernel(), watched() as none:
        assert compiled == everything(*job)
    assert none.keys() == {"declined"}
    return calls


def random_job(seed):
    """A model whose numbers lie about the integer widths, and the options of a small job."""
    chance = random.Random(seed)
    states, drivers = "xyz"[: 1 + seed % 3], ["W1", "W2"][: chance.choice([0, 1, 1, 2, 2])]

    def scalar():
        # The roots of the widths too, so that products of two or three land about them.
        near = 2 ** (chance.choice(WIDTHS) // chance.randint(1, 3)) + chance.randint(-1, 1)
        below = chance.choice([1, 1, 1, 2, 3, 1000, 2**61 - 1, 2**64 - 59])
        return f"({chance.choice(['', '-'])}{chance.choice([1, 2, near, near])}/{below})"

    factors = ["1", "1", "a", "b", "(a - b)"]
    factors += chance.choice(
        [[], [], ["1/a"], ["1/(2 + 3*a)"], ["sqrt(2)", "sqrt(a)"], ["sqrt(x)"], ["sin(x)"], ["t"]]
    )

    def field():
        terms = (
            [scalar(), chance.choice(factors), *chance.choices(states, k=chance.randint(0, 2))]
            for _ in range(chance.randint(1, 2))
        )
        return " + ".join(map("*".join, terms))

    starts = (f"{state}: {chance.choice([f'{state}0', '1', '9/4'])}" for state in states)
    lines = [f"calculus: {chance.choice(['ito', 'stratonovich'])}"]
    lines += [f"initial: {{{', '.join(starts)}}}"]
    if len(drivers) == 2:
        rho = chance.choice(["0", "-1/3", "rho"])
        lines += [f"correlation: [[1, {rho}], [{rho}, 1]]"]
    lines += ["equations:"]
    lines += [
        f"  d{state}: " + " + ".join(f"({field()})*d{name}" for name in ["t", *drivers])
        for state in states
    ]
    size = chance.choice(
        [
            "--max-length 3",
            "-r 2 --max-length 4",
            "--max-order 2",
            "--max-order 2 --basis ito",
            "-r 3 --max-length 2 --basis ito",
        ]
    )
    return write("\n".join(lines)), *size.split()


def check_products(seed):
    """Returns the kernel's calls."""
    file, *size = random_job(seed)
    ok("run", file, *size, "-o", "out", "--method", "direct", "--jobs", 1)
    expansion = sx.read(EXPANSION)
    x, last = expansion["x"], expansion[expansion.states[-1]]

    def products():
        shifted = last + "a/3"
        series = x * last, shifted**3, shifted.half_shuffle(x * x), x.half_shuffle(shifted)
        return [list(s._terms.items()) for s in series]

    with watched() as calls:
        compiled = products()
    with without_kernel():
        assert compiled == products()
    return calls


def sealed(source, records, count):
    """A file with a true checksum, whatever its records are."""
    header = read_artifact(Path(source)).header
    with open("odd.msgpack", "wb") as file:
        write_container(file.write, Path("odd.msgpack"), header.value, [(count, records)])
    return "odd.msgpack"


def mutated(source, seed):
    chance, span = random.Random(seed), read_artifact(Path(source)).records
    records = bytearray(Path(source).read_bytes()[span.start : -len(span.trailer)])
    at, tags = (
        chance.randrange(len(records)),
        b"\0\1\2/-019\x7f\x90\x94\xa1\xc1\xcc\xcf\xd3\xdb\xdd\xff",
    )
    records[at : at + chance.choice([0, 1, 1, 1, 1, 2, len(records)])] = chance.choice(
        [b"", bytes([records[at] ^ 1]), bytes([records[at] ^ 2]), bytes([chance.choice(tags)])]
    )
    return sealed(source, bytes(records), span.count + chance.choice([0] * 12 + [-1, 1]))


def check_readers(file, *commands):
    """The kernel changes neither whether a file is taken, nor what is made of it."""

    def outcome(command):
        name, *options = command.split()
        result = invoke(name, file, *options)
        return result.exit_code == 0 and result.stdout_bytes

    compiled = list(map(outcome, commands))
    with without_kernel():
        assert compiled == list(map(outcome, commands))
    return compiled


def check_mutations(seeds):
    """Returns how many of the files `verify` passed."""
    model = "initial: {y: y0}\nequations:\n  dy: (2^70*a/3 - y/K)*dt + 300*y^2*dW\ncalculus: ito"
    ok("run", write(model), "--max-length", 3, "-o", "whole")
    passed = 0
    for seed in seeds:
        odd = mutated("whole/expansion.msgpack", seed)
        (valid,) = check_readers(odd, "verify")
        readers = ("show", "show --format json", "expect --jobs 1")
        # Of a file that breaks the format, each path may notice what the other has no need to read.
        for command in readers:
            check_readers(odd, command) if valid else invoke(*command.split(), odd)
        passed += bool(valid)
        odd, stage = mutated("whole/x-monomials.msgpack", seed), "instantiate --jobs 1 -o -"
        (valid,) = check_readers(odd, "verify")
        check_readers(odd, stage) if valid else invoke(*stage.split(), odd)
    return passed


if __name__ == "__main__":
    library.HOME = Path(sys.argv[1])
    assert library.is_available(), library.why_absent()
    for seed in range(*map(int, sys.argv[2:4])):
        assert check_agreement(*random_job(seed))["walk_next"]
        assert check_products(seed)["walk_multiply"]
        random_simulation(seed)
    for _ in widths():
        for seed in range(40):
            check_program(seed)
        check_integrals(0)
        check_integrals(1)
    check_normals(10_000)
    check_agreement(equation("-2^64/7*a*y*dt", initial=1), "--max-length", 66)  # to the last limb
    check_mutations(range(*map(int, sys.argv[4:6])))
