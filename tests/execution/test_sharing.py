"""A shared folder that is slow to show what another machine wrote, as NFS can be."""

import errno
from collections import Counter
from pathlib import Path

import pytest

from tests.support.commands import bundled, contents, invoke, ok

JOB = ("run", bundled("paper"), "-r", 3, "--jobs", 1)


@pytest.fixture
def hide(monkeypatch):
    """Makes each file of a name look absent, the first few times that it is opened to be read."""

    def hide(pattern, times):
        asked, real = Counter(), Path.open

        def open_or_deny(path, mode="r", *arguments, **options):
            if mode == "rb" and path.match(pattern):
                asked[path] += 1
                if asked[path] <= times:
                    raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(path))
            return real(path, mode, *arguments, **options)

        monkeypatch.setattr(Path, "open", open_or_deny)
        return asked

    return hide


@pytest.mark.parametrize("pattern", ["*.chunk", "header"])
def test_a_file_that_was_written_is_found(hide, pattern):
    ok(*JOB, "-o", "plain")
    asked = hide(pattern, 3)
    ok(*JOB, "-o", "shared")
    assert asked
    assert contents("shared") == contents("plain")


def test_a_chunk_that_never_appears_is_named(hide, monkeypatch):
    monkeypatch.setattr("stochexp_cli.execution.sharing._QUIET_SECONDS", 0.02)
    monkeypatch.setattr("stochexp_cli.execution.sharing._CACHED_SECONDS", 0.1)
    hide("*.chunk", 1000)
    result = invoke(*JOB, "-o", "out")
    assert result.exit_code == 1
    assert "split-q-0.chunk to appear in the shared folder" in result.stderr
    assert "split-q-0.chunk: No such file" in result.stderr
