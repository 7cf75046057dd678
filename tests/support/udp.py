"""The two sides of a run or a survey over UDP, each on a host of its own."""

import json

from channel_emulator.virtual.network import VirtualNetwork
from tests.support.processes import TWO_INPUTS, rows, sets, wait_for

# A plant that outlives any outage, with time enough for a busy computer.
LOOP = [
    TWO_INPUTS,
    *sets(
        "radio.family=udp", "rate_hz=25", "lead=0.035", "channel.loss=0.05", "safety.max_silent_ticks=100000"
    ),
]
NEAR, FAR = "10.77.0.1:5720", "10.77.0.2:5720"


def ports(actuator=None, controller=None):
    given = {"actuator": actuator, "controller": controller}
    return sets(*(f"radio.{side}_port={json.dumps(each)}" for side, each in given.items() if each))


class UnrulyNetwork(VirtualNetwork):
    """`upset`, while it is set, gives the delay of each copy of a datagram."""

    def __init__(self, scenario, seed):
        self.upset, self._passed = None, []
        super().__init__(scenario, seed)

    @property
    def tape(self):
        """The datagrams that were forwarded, each with its side's own address. The newest may be on their way."""
        return self._passed[:-20] or self._passed[:1]

    def _copies(self, to, path, datagram, now):
        delays = upset() if (upset := self.upset) else super()._copies(to, path, datagram, now)
        if delays and (address := self._sides.get((to, path))):
            self._passed.append((address, datagram))
        return delays


class Run:
    """An endless run. Each side is started when asked."""

    def __init__(self, fadeloop, *flags, scenario=LOOP):
        self.fadeloop, self.flags, self.out = fadeloop, [*scenario, *flags], fadeloop.folder / "run"
        fadeloop("keys")

    def start(self, side, host=None, *flags):
        command = [
            "run",
            *self.flags,
            "--side",
            side,
            "--duration",
            "inf",
            "--out",
            self.out,
            "--json",
            *flags,
        ]
        with (self.fadeloop.folder / f"{side}.err").open("w") as err:
            setattr(self, side, self.fadeloop.start(*command, prefix=host.prefix if host else (), stderr=err))

    def said(self, side):
        return (self.fadeloop.folder / f"{side}.err").read_text()

    def says(self, side, words):
        wait_for(lambda: words in self.said(side), f"'{words}'")

    @property
    def ticks(self):
        return [row for row in rows(self.out) if row["delta"] is not None]

    def until(self, condition, count=10):
        """Wait until so many ticks in a row, all of them new, meet the condition."""
        known = len(self.ticks)

        def is_met():
            assert self.actuator.poll() is None, self.said("actuator")
            new = self.ticks[known:][-count:]
            return len(new) == count and all(map(condition, new))

        wait_for(is_met, "the ticks")

    def flows(self, count=10):
        self.until(lambda row: row["delta"], count)

    def is_cut(self):
        self.until(lambda row: not row["delta"])

    def finish(self):
        """Stop the actuator's side, after which the controller's ends by itself. Gives the outcome."""
        self.actuator.terminate()
        (code, out, _), (their_code, _, _) = map(self.fadeloop.finish, (self.actuator, self.controller))
        said = self.said("actuator") + self.said("controller")
        assert (code, their_code) == (0, 0) and "Traceback" not in said, said
        return json.loads(out)
