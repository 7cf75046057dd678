"""The part of a report that shows several pairs of radios."""

from channel_emulator.fitting.pairs import pair_figures
from fadeloop.reports.figures.link import pairs_figure
from fadeloop.reports.page import Page
from fadeloop.reports.words.pairs import together_lines
from runtime.model.arrays import Flags


def pair_section(page: Page, arrived: Flags, rate_hz: float) -> None:
    """`arrived` is [packet][pair]."""
    if len(arrived):
        page.table("Each pair", [[""], *([line] for line in together_lines(pair_figures(arrived)))])
        page.figure("The loss of each pair", pairs_figure(arrived, rate_hz))
