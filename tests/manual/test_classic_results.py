"""The examples that check themselves against a closed form. `make test-all` runs these."""

import pytest

from tests.examples.test_programs import printed


@pytest.mark.parametrize("name", ["intermittent_kalman", "delay_margin", "event_triggered"])
def test_a_classic_result_holds_and_is_drawn(name, tmp_path):
    assert f"Drew {name}.png" in printed(f"{name}.py", tmp_path)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
