import numpy as np
import pytest

from tests.support.bench import plan_for


@pytest.mark.parametrize(
    ("phi", "gain"),
    [(0.921, [0.001538, -2.471896, 0.148793, -0.268961]), (0, [0.011000, -4.528464, 0.275168, -0.494649])],
)
def test_the_papers_gains(phi, gain):
    np.testing.assert_allclose(plan_for("paper", f"control.phi={phi}").gains[0, 0, 0], gain, atol=2e-6)
