"""The JSON document that `irtt client -o` writes. Its own total is checked."""

import json
import math
import re
from typing import Any

import numpy as np

from channel_emulator.fitting.logs.forms import HEAD
from channel_emulator.fitting.trace import Trace
from runtime.errors import InputError

_TAKEN = "it is irtt's output; a request without a reply is lost, on the way there or back."


def is_irtt(text: str) -> bool:
    """Whether the text is irtt's document. Raises InputError for iperf3's, which users take for the same kind."""
    if re.search(r'"test_start"\s*:|\[ ID\] Interval\s+Transfer', text[:HEAD]):
        raise InputError(
            "is iperf3's output, which has only totals, and so hides how long the outages last. "
            "Record each packet with irtt: irtt client -i 50ms -d 1h -o survey.json HOST"
        )
    return bool(re.search(r'"round_trips"\s*:', text[:HEAD]))


def irtt_trace(text: str) -> Trace:
    """The round trips in irtt's document."""

    def shrunk(table: dict[str, Any]) -> object:
        """A round trip as its seconds, so that a long document takes little memory."""
        if "seqno" not in table:
            return table
        return table["delay"]["rtt"] * 1e-9 if table["lost"] in ("false", False) else math.nan

    try:
        document = json.loads(text, object_hook=shrunk)
        seconds = np.array(document["round_trips"], float).reshape(-1, 1)
        sent = document.get("stats", {}).get("packets_sent", len(seconds))
        interval = document.get("config", {}).get("params", {}).get("interval")
        rate = float(f"{1e9 / interval:.6g}") if interval and interval > 0 else None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError("is not irtt's whole document. Let irtt end, or stop it with Ctrl-C.") from None
    if sent != len(seconds):
        raise InputError(
            f"lists {len(seconds)} round trips, but says that {sent} were sent. Use the whole file."
        )
    level, part = np.full(len(seconds), np.nan), np.zeros(len(seconds), np.int64)
    return Trace(
        np.isfinite(seconds[:, 0]), level, part, notes=[_TAKEN], rate_hz=rate, taken=_TAKEN, delays=seconds,
        both_ways=True,
    )  # fmt: skip
