"""Scripts written against the release keep working: flags, keys and columns may be added, never lost."""

import numpy as np
import pytest

from tests.release.surface import (
    INVOCATIONS,
    PENDULUM_RUN,
    PINS,
    SEEDED_RUN,
    SRV02,
    answer,
    columns,
    help_of,
    key_paths,
    pinned,
)
from tests.support.processes import description, rows


def lost_keys(name, output):
    return set(pinned("keys")[name]) - key_paths(output)


def starts_with_the_columns_of(released, folder):
    return columns(folder)[: len(columns(released))] == columns(released)


@pytest.mark.parametrize("command", pinned("commands"))
def test_a_command_keeps_its_flags_and_arguments(cli, command):
    released, now = pinned("commands")[command], help_of(cli, command)
    for part in ("flags", "choices", "commands"):
        assert set(released[part]) - set(now[part]) == set()
    count = len(released["arguments"])
    for before, after in zip(released["arguments"], now["arguments"][:count], strict=True):
        assert after in (before, f"{before}...")  # it may come to take several
    assert all(added.startswith("[") for added in now["arguments"][count:]), "a new argument is required"


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("name", INVOCATIONS)
def test_a_command_keeps_its_json_keys(cli, name):
    assert lost_keys(name, answer(cli, *INVOCATIONS[name])) == set()


def test_a_seeded_run_of_paper_is_the_releases(fadeloop):
    summary, folder = answer(fadeloop, *SEEDED_RUN, "--out", "run"), fadeloop.folder / "run"
    assert lost_keys("run", summary) == set()
    assert lost_keys("run.json", description(folder)) == set()
    assert starts_with_the_columns_of(PINS / "paper_run", folder)
    names = columns(PINS / "paper_run")
    now, released = (
        np.array([[row[name] for name in names] for row in rows(each)], dtype=float)
        for each in (folder, PINS / "paper_run")
    )
    # The absolute part is for a value that happens to pass close to zero; typical ones are 1e-4.
    np.testing.assert_allclose(now, released, rtol=1e-9, atol=1e-14)


@pytest.mark.slow
def test_a_pendulum_run_keeps_its_keys_and_columns(fadeloop):
    summary = answer(fadeloop, "run", SRV02, "--fast", "--seed", 7, "--duration", 0.5, "--out", "run")
    folder = fadeloop.folder / "run"
    assert lost_keys("run a pendulum", summary) == set()
    assert key_paths(description(PENDULUM_RUN)) - key_paths(description(folder)) == set()
    assert starts_with_the_columns_of(PENDULUM_RUN, folder)
