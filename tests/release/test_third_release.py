"""The files of the third release (commit 01be175) open whole. `pins.json` has what that release made of them."""

import json
from pathlib import Path

import numpy as np
import pytest

import fadeloop
from fadeloop.reports.page import Page
from fadeloop.reports.words.ranking import IF_MODELLED
from runtime.recording.comparison import read_comparison
from tests.release.surface import THIRD_RELEASE, answer, gains_of, public_api, table_figures
from tests.support.processes import TWO_INPUTS, description, rows, vector

PINS = json.loads((THIRD_RELEASE / "pins.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", PINS["reports"])
def test_a_report_has_the_figures_that_the_release_gave(cli, monkeypatch, name):
    monkeypatch.setattr("fadeloop.reports.page.Page.figure", lambda *_, **__: None)  # drawing is slow
    table = Page.table

    def without_the_new_column(page, heading, rows):
        """A comparison has gained a column, of each design's simulated risk."""
        rows = list(rows)
        new = rows[0].index(IF_MODELLED) if rows and IF_MODELLED in rows[0] else None
        table(page, heading, [[cell for place, cell in enumerate(row) if place != new] for row in rows])

    monkeypatch.setattr(Page, "table", without_the_new_column)
    answer(cli, "report", THIRD_RELEASE / name, "--out", "report.html")
    assert table_figures(Path("report.html")) == PINS["reports"][name]


@pytest.mark.parametrize("name", ["fallen_run", "delayed_run"])
def test_a_run_loads_whole(name):
    run, stored = fadeloop.load_run(THIRD_RELEASE / name), description(THIRD_RELEASE / name)
    assert run.events == stored["events"] and dict(run.outcome).items() >= stored["outcome"].items()
    ticks = [row for row in rows(run.folder) if row["delta"] is not None]
    assert run.x.tolist() == [vector(row, "x") for row in ticks]


def test_its_silent_links_are_known_for_what_they_are():
    designs = read_comparison(THIRD_RELEASE / "comparison").designs
    assert [[run.fault_kind for run in each.runs] for each in designs] == [[None] * 2, ["silent_link"] * 2]


def test_its_gains_for_a_delay_and_a_plan_are_used_as_they_are():
    path = THIRD_RELEASE / "gains.json"
    control = {"delay_ticks": 2, "packet_length": 2, "R": 99, "gains": path}
    np.testing.assert_array_equal(
        gains_of(TWO_INPUTS, {f"control.{key}": value for key, value in control.items()}),
        np.array(json.loads(path.read_text())["packet_gains"])[:, 0],
    )


def test_every_public_name_is_still_there():
    assert set(PINS["names"]) - set(public_api()) == set()
