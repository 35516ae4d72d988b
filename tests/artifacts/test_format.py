"""The file format as docs/artifacts.md gives it, and damage of every sort."""

import hashlib
import os
import pickle
import random
from pathlib import Path

import msgpack
import pytest

from stochexp_cli import limits
from stochexp_cli.artifacts.artifact import read_artifact
from stochexp_cli.errors import ArtifactError
from tests.support.commands import EXPANSION, bundled, invoke, ok, process, refused, write

READERS = [
    ["show"],
    ["verify"],
    ["expect"],
    ["evaluate", "--path", "path.csv"],
    ["split-q", "-o", "next"],
    ["substitute", "--model", bundled("paper"), "-o", "next"],
    ["split-x", "-o", "next"],
    ["instantiate", "-o", "next"],
    ["run", bundled("paper"), "-o", "next", "--q-monomials"],
]


@pytest.fixture
def small():
    ok("run", bundled("paper"), "-r", 2, "-o", "out")
    return Path(EXPANSION).read_bytes()


def objects(file):
    with open(file, "rb") as stream:
        return list(msgpack.Unpacker(stream))


def sealed(header, records):
    body = b"".join(map(msgpack.packb, [header, *records]))
    checksum = hashlib.sha256(body + str(len(records)).encode()).hexdigest()
    return body + msgpack.packb({"kind": "trailer", "records": len(records), "sha256": checksum})


def test_a_plain_unpacker_reads_the_documented_layout(small):
    header, *records, _ = objects(EXPANSION)
    assert (header["format"], header["version"], header["kind"]) == ("stochexp", 1, "expansion")
    assert header["model"]["symbols"] == ["a", "b"]
    assert records == [
        [0, [0], [[1, 0]], [1]],
        [0, [0, 0], [[2, 0]], [-1]],
        [0, [0, 0, 1], [[2, 1]], [2]],
    ]
    assert sealed(header, records) == small


def test_words_are_unique_and_in_the_documented_order(symbolic_run):
    keys = [
        (s, len(w), *w[::-1]) for s, w, _, _ in objects(symbolic_run / "expansion.msgpack")[1:-1]
    ]
    assert keys == sorted(set(keys))


def test_every_truncation_and_seeded_bit_flips_are_detected(small):
    chance, damaged = random.Random(0), [small[:size] for size in range(len(small))]
    for place in range(len(small)):
        for bit in chance.sample(range(8), 3):
            damaged.append(small[:place] + bytes([small[place] ^ 1 << bit]) + small[place + 1 :])
    for content in [*damaged, small + b"\0", small + small]:
        with pytest.raises(ArtifactError):
            read_artifact(Path(write(content, "damaged")))


@pytest.mark.parametrize("reader", READERS, ids=lambda reader: reader[0])
def test_every_reader_refuses_before_it_reports(small, reader):
    header, *records, _ = objects(EXPANSION)
    for content, cause in [
        (small[:-90], "cut short or damaged"),
        (small.replace(b"\x91\xff", b"\x91\xfe"), "checksum"),
        (msgpack.packb({"kind": "expansion"}), "not a stochexp artifact"),
        (pickle.dumps(os.getcwd), "not a stochexp artifact"),
        (sealed({**header, "version": 99}, records), "Upgrade stochexp"),
    ]:
        assert cause in refused(*reader, write(content, "bad"))
    assert not Path("next").exists()


def test_verify_reads_each_record_and_goes_on_after_a_bad_file(small):
    header, *records, _ = objects(EXPANSION)
    result = invoke("verify", write(sealed(header, records[::-1]), "unsorted"), EXPANSION)
    assert (result.exit_code, "order of records" in result.stderr) == (2, True)
    assert result.stdout.startswith(f"{EXPANSION}: ok: expansion, 3 words")


def test_a_name_in_an_artifact_cannot_smuggle_code_into_a_program(small):
    header, *records, _ = objects(EXPANSION)
    header["model"]["parameters"][0] = "a=print(1)"
    assert "bad name" in refused(
        "show", write(sealed(header, records), "bad"), "--format", "python"
    )


def test_an_oversized_record_is_not_written(monkeypatch):
    monkeypatch.setattr(limits, "RECORD_BYTES", 100)
    assert "one record" in refused("picard-q", "--degree", 2, "-r", 2, "-o", "file")
    assert os.listdir() == []


def test_a_cut_pipe_is_refused(small):
    result = process("show", "-", stdin=os.open(write(small[:-1], "cut"), os.O_RDONLY))
    assert (result.returncode, result.stdout) == (2, "")
    assert "standard input: cut short" in result.stderr
