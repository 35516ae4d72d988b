import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from stochexp_cli import limits
from tests.support.commands import as_json, bundled, equation, invoke, ok, refused

SYMBOLIC = bundled("paper_symbolic")


@pytest.mark.parametrize(
    "job",
    [
        "paper_symbolic -r 4",
        "paper -r 5 --max-length 11",
        "double_well -r 3",
        "lorenz -r 4",
        "sir -r 3 --max-order 3",
        "van_der_pol -r 5 --max-length 6 --max-order 5",
        "heston --max-order 3 --basis ito",
        "pendulum --max-length 6",
    ],
)
def test_the_plan_agrees_with_the_run(job):
    model, *size = job.split()
    plan = as_json("plan", bundled(model), *size)
    ok("run", bundled(model), *size, "-o", "out")
    for kind, key in (("q-monomials", "q_monomials"), ("x-monomials", "x_monomials")):
        assert f" {plan[key]:,} " in ok("verify", f"out/{kind}.msgpack")
    words = int(ok("verify", "out/expansion.msgpack").split()[3].replace(",", ""))
    assert words <= plan["word_bound"]
    assert words * 0.9 <= plan["word_estimate"] <= words * 2
    on_disk = sum(path.stat().st_size for path in Path("out").iterdir())
    assert on_disk / 4 - 20_000 < plan["disk_bytes"] < on_disk * 4


def test_counts_are_not_listed():
    assert as_json("plan", SYMBOLIC, "-r", 6)["q_monomials"] == 2_598_060  # OEIS A006894, less one
    assert "more than 1e100" in ok("plan", SYMBOLIC, "-r", 50)


@pytest.mark.parametrize("method", ["staged", "direct"])
def test_a_job_too_large_is_refused_with_its_size_and_what_would_work(method):
    message = refused("run", SYMBOLIC, "-r", 6, "--method", method, "-o", "out")
    assert all(
        part in message for part in ("this job has", "--max-length", "moments", "--no-limit")
    )
    assert os.listdir() == []


def test_words_of_thousands_of_letters_are_refused():
    job = ("run", equation("y^2*dt"), "-r", 12, "--method", "direct", "-o", "out")
    assert "4,095 letters" in refused(*job)


def test_sparse_and_deep_jobs_are_within_the_limit():
    lorenz = as_json("plan", bundled("lorenz"), "-r", 5)
    assert (lorenz["refusal"], lorenz["word_bound"] > limits.WORDS) == (None, True)
    for method in ("staged", "direct"):
        deep = as_json("plan", SYMBOLIC, "-r", 5, "--max-length", 20, "--method", method)
        assert deep["refusal"] is None
        assert deep["word_estimate"] == pytest.approx(889_622, rel=0.1)


@pytest.mark.parametrize(
    ("stage", "source", "limit"),
    [
        ("split-q", "q-expansion", "MONOMIALS"),
        ("split-x", "x-polynomials", "MONOMIALS"),
        ("instantiate", "x-monomials", "WORDS"),
    ],
)
def test_stages_refuse_too_and_the_flag_lifts_the_limit(monkeypatch, stage, source, limit):
    ok("run", bundled("paper"), "-r", 3, "-o", "out")
    monkeypatch.setattr(limits, limit, 5)
    job = (stage, f"out/{source}.msgpack", "-o", "next")
    assert "--no-limit" in refused(*job)
    ok(*job, "--no-limit")
    assert ": ok: " in ok("verify", "next")


@pytest.mark.parametrize("job", ["logistic --max-length 11", "lorenz --max-length 9"])
def test_the_size_of_an_expansion_is_foreseen(job):
    model, *size = job.split()
    job = (bundled(model), *size, "--method", "direct")
    ok("run", *job, "-o", "out")
    written = Path("out/expansion.msgpack").stat().st_size
    assert written / 1.5 < as_json("plan", *job)["disk_bytes"] < written * 1.5


def test_the_direct_method_is_advised_where_it_is_far_faster():
    job = (bundled("logistic"), "--max-length", 13)
    assert "--method direct" in as_json("plan", *job)["advice"]
    assert "--method direct" in ok("plan", *job)
    assert as_json("plan", *job, "--method", "direct")["advice"] is None
    assert as_json("plan", SYMBOLIC, "-r", 4)["advice"] is None


def test_run_gives_its_advice_and_warns_of_the_disk_before_any_stage(monkeypatch):
    monkeypatch.setattr("stochexp_cli.expansion.pipeline.planning._SLOW_X_MONOMIALS", 100)
    job = ("run", bundled("logistic"), "--max-length", 7, "-o")
    assert "Warning" not in invoke(*job, "roomy").stderr
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=5000))
    advice, warning, stage, *_ = invoke(*job, "out").stderr.splitlines()
    assert advice.startswith("Note: --method direct")
    assert "about 5 kB free" in warning
    assert stage.startswith("picard-q")
