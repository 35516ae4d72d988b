import pytest
from hypothesis import settings

from tests.support.commands import bundled, ok

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def symbolic_run(tmp_path_factory):
    """The folder of the paper's 10,710-word example."""
    folder = tmp_path_factory.mktemp("symbolic")
    ok("run", bundled("paper_symbolic"), "-r", 4, "-o", folder, "--jobs", 1)
    return folder
