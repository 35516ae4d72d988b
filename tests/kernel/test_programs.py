"""The kernel computes what numpy does."""

import numpy as np
import pytest
from scipy import special

from stochexp_cli.kernel import normals, programs
from stochexp_cli.numeric.program import Program
from stochexp_cli.numeric.tracing import erfc
from stochexp_cli.symbolic.functions import ATOMIC
from tests.support.kernel import without_kernel
from tests.support.programs import (
    SPECIAL,
    check_integrals,
    check_normals,
    check_program,
    numbers,
    random_simulation,
    widths,
)

NAMES = ["exp", "expm1", "power", "fmod", *(function.numpy for function in ATOMIC.values())]


def test_random_programs_to_the_last_bit():
    for _ in widths():
        for seed in range(150):
            check_program(seed)
    with without_kernel():
        for seed in range(150):
            check_program(seed)


@pytest.mark.parametrize("has_vector_library", [True, False])
def test_each_function(has_vector_library, monkeypatch):
    if not has_vector_library:
        monkeypatch.setattr(programs, "_vector_library", lambda: None)
        monkeypatch.setattr(programs, "_functions", programs._functions.__wrapped__)
    pairs = [(getattr(np, name),) * 2 for name in NAMES] + [(erfc, special.erfc)]
    inputs = np.append(numbers(0, 2, 999), np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1)), 1)
    for _ in widths():
        for ours, theirs in pairs:
            own = inputs[: theirs.nin]
            program = Program(lambda *x, f=ours: [f(*x)], len(own))
            with np.errstate(all="ignore"):
                found = program.scan(np.empty((0, own.shape[1])), list(own[:, None]))[0, 0]
                assert found == pytest.approx(theirs(*own), rel=2e-14, abs=1e-300, nan_ok=True)


def test_iterated_integrals():
    for _ in widths():
        for seed in range(6):
            check_integrals(seed)


def test_the_normals_are_numpys():
    assert normals._table() is not None
    check_normals(300_000)


@pytest.mark.parametrize("seed", range(24))
def test_a_seed_gives_the_same_paths_with_no_kernel(seed):
    paths, warnings = random_simulation(seed)
    with without_kernel():
        expected, expected_warnings = random_simulation(seed)
    assert warnings == expected_warnings
    np.testing.assert_allclose(paths, expected, rtol=1e-6, atol=1e-9)
