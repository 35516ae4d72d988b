import shutil

import pytest

from stochexp_cli.kernel import build, library


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The folder of a build of today's sources: the installed one, or one made here."""
    if (build.HOME / build.library_name()).exists():
        return build.HOME
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    return build.compile_library(tmp_path_factory.mktemp("kernel")).parent


@pytest.fixture(autouse=True)
def with_kernel(built, monkeypatch):
    monkeypatch.setattr(library, "HOME", built)
    monkeypatch.delenv("STOCHEXP_NO_KERNEL", raising=False)
