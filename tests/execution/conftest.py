from functools import cache

import pytest

from tests.support.commands import contents, ok
from tests.support.processes import JOBS


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """What a method's long job leaves when it runs to its end in one process."""

    @cache
    def result(method):
        folder = tmp_path_factory.mktemp(method)
        ok(*JOBS[method], "-o", folder, "--jobs", 1)
        return contents(folder)

    return result
