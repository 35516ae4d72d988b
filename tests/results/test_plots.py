"""Pictures, and names that the default font or a spreadsheet's code page lacks."""

from pathlib import Path

import pytest

from tests.support.commands import as_json, ok, process, write

MODEL = "description: 金利のモデル\nparameters: {s: }\ninitial: {λ: 0}\nequations: {dλ: s*dW}"
PATHS = ("simulate", "model.yaml", "--until=1", "--steps=40", "--set=s=1")


@pytest.mark.parametrize(
    "job",
    [
        PATHS,
        ("moments", "model.yaml", "--of=var(λ)", "--at=1,2", "--set=s=1"),
        ("compare", "model.yaml", "--until=1", "--paths=200", "--set=s=1", "--of=λ^2"),
        ("fit", "model.yaml", "--data=paths.csv"),
    ],
    ids=lambda job: job[0],
)
def test_a_quiet_plot_is_quiet_whatever_the_script(job):
    write(MODEL)
    write(ok(*PATHS), "paths.csv")
    done = process(*job, "--plot", "picture.png", "-q")
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def test_paths_with_a_greek_name_have_a_byte_order_mark_and_are_read_back():
    write(MODEL)
    ok(*PATHS, "-o", "paths.csv")
    assert Path("paths.csv").read_bytes().startswith("\ufeffpath,t,λ,W\n".encode())
    assert as_json("fit", "model.yaml", "--data=paths.csv")["observations"] == 41
