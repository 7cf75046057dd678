"""Checking that gains from a file were made for the scenario's rate."""

import math
from pathlib import Path
from typing import NamedTuple

from runtime.errors import SettingError
from runtime.files.matrices import named_file
from runtime.files.matrix_stores import stated_rate

_SAME_RATE = 1e-3  # 33.33 Hz stands for a period of 30 ms


class SavedGains(NamedTuple):
    """A file of gains that states its rate."""

    file: str
    rate_hz: float
    variable_named: bool  # as "FILE:NAME", which asks for those numbers whatever else the file says

    def notes_at(self, rate_hz: float) -> list[str]:
        """Check the rate. A mismatch raises SettingError, or is only a note if the variable was named."""
        if math.isclose(rate_hz, self.rate_hz, rel_tol=_SAME_RATE):
            return []
        clash = f"were made for {self.rate_hz:g} Hz, but this scenario runs at {rate_hz:g} Hz"
        if self.variable_named:
            return [f"the gains in {self.file} {clash}."]
        raise SettingError(
            "control.gains",
            f"names {self.file}, whose gains {clash}. Set rate_hz = {self.rate_hz:g}, or remove control.gains "
            f'to have them designed. To use them at this rate all the same, write "{self.file}:gains".',
        )


def saved_gains(setting: object, folder: Path) -> SavedGains | None:
    """What a value of `control.gains` says of its rate; None if nothing."""
    file, variable = named_file(setting) if isinstance(setting, str) else (None, None)
    rate = stated_rate(folder / Path(file).expanduser()) if file else None
    return SavedGains(file, rate, variable is not None) if file and rate else None
