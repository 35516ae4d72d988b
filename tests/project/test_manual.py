"""The manual's `console` examples print what it says they print, and its links lead somewhere."""

import doctest
import os
import re
import subprocess
import sysconfig
from pathlib import Path

import pytest

from tests.support.commands import ROOT, ok, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def without_sampling(text):
    """Another numpy release may draw other random numbers."""
    return re.sub(r"(t = [\d.]+|stays inside)$|^Monte Carlo .*|[\d,]+ steps", "", text, flags=re.M)


def save_files(page):
    saved = re.findall(
        r"Save this as `(.*?)`.*?^```\w*\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    )
    for name, text in saved:
        write(text, name)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_examples(page):
    save_files(page)
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(examples).failed == 0


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_examples(page):
    save_files(page)
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        command, _, shown = example.partition("\n")
        done = subprocess.run(
            command,
            shell=True,
            capture_output=True,
            encoding="utf-8",
            env={**os.environ, "PATH": path},
        )
        assert done.returncode == 0, done.stderr
        # "..." in the manual stands for any text.
        pattern = ".*".join(map(re.escape, without_sampling(shown).split("...")))
        assert re.fullmatch(pattern, without_sampling(done.stdout), re.S), (
            f"{command}\n{done.stdout}"
        )


@pytest.mark.parametrize(
    "model", blocks(ROOT / "docs" / "models.md", "yaml"), ids=lambda _: "model"
)
def test_the_models_in_the_manual_run(model):
    assert "Exact through t^1" in ok("run", write(model), "--max-order", 1, "-o", "out")


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w/.-]+)[#)]", page.read_text("utf-8")):
            assert Path(page.parent, target).exists(), f"{page.name}: {target}"
