"""Telling a noise reading from what some firmware gives in its place. No I/O."""

_PLAUSIBLE_DBM = range(-127, 0)  # 127, -128 and 0 all stand for no reading
_TRIAL = 25  # packets; the decision then stands, so that a level keeps its meaning


class NoiseGauge:
    """Keeps a radio's latest noise reading, if it is a true one.

    ESP-IDF answers with the last packet's RSSI instead. That shows from the first packet on, as the two are equal.
    """

    def __init__(self) -> None:
        self._latest: int | None = None
        self._compared = self._equal = 0

    @property
    def useless(self) -> bool:
        """Whether it is settled that this radio gives no noise readings."""
        return self._compared == _TRIAL and self.noise is None

    @property
    def noise(self) -> int | None:
        """The latest true reading in dBm; None where the level must be the RSSI alone."""
        return None if 2 * self._equal > self._compared else self._latest

    def add(self, reading: int, rssi: int | None = None) -> None:
        """Take a reading, made just after a packet of this `rssi` or before any."""
        if reading in _PLAUSIBLE_DBM:
            self._latest = reading
        if rssi is not None and self._compared < _TRIAL:
            self._compared += 1
            self._equal += reading == rssi
