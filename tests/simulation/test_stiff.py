import numpy as np
import pytest

from stochexp_cli.process.process import Process
from stochexp_cli.simulation.grids import EULER
from stochexp_cli.simulation.schemes import derive
from stochexp_cli.simulation.stiff import Exponential, Trapezoid
from tests.support.equations import model


@pytest.mark.parametrize("rule", [Trapezoid, Exponential])
def test_a_step_over_a_pole_is_counted(rule):
    """A step of 0.1 takes s past 1 from 0.95, and neither from 0.5 nor from 1.5."""
    process = Process.of(model("ds: dt; dy: (1/(1 - s) - 1000*y)*dt + dW", "s: 0, y: 0")._system)
    stepper, has_left = rule(derive(process, EULER)), np.zeros(3, bool)
    state = np.array([[0.5, 0.95, 1.5], [0, 0, 0]])
    stepper.advance(0, 0.1, state, np.zeros((stepper.normals, 3)), has_left)
    assert has_left.tolist() == [False, True, False]
