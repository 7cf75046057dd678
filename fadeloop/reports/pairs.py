"""The part of a report that shows several pairs of radios."""

from channel_emulator.fitting.pairs import pair_figures
from fadeloop.reports.figures.link import pairs_figure
from fadeloop.reports.page import Page
from fadeloop.reports.words.pairs import together_lines
from runtime.model.arrays import Flags


def pair_section(page: Page, arrived: Flags, rate_hz: float, *, round_trip: bool = False) -> None:
    """Add each radio pair's losses to a report, as text and a figure. `arrived` is [packet][pair]."""
    if len(arrived):
        lines = together_lines(pair_figures(arrived), round_trip=round_trip)
        page.table("Each pair", [[""], *([line] for line in lines)])
        page.figure("The loss of each pair", pairs_figure(arrived, rate_hz))
