"""Packet logs whose truth is known, dressed as people dress them. Nothing here comes from the reader."""

import itertools
import json
import random
from typing import NamedTuple

COUNTERS = ["seq", "seq", "SeqNo", "sequence", "packet_id", "counter", "fCnt", "packet", "n", "id"]
LEVELS = ["rssi", "rssi", "RSSI (dBm)", "rssi_dbm", "signal"]
# The column's name, its cell for an arrival and for a loss, and the flag that says so.
OUTCOMES = [
    ("delivered", "1", "0", "delivered"), ("received", "True", "False", "delivered"), ("ok", "1", "0", "delivered"),
    ("success", "yes", "no", "delivered"), ("ack", "1", "0", "delivered"), ("crc_ok", "1", "0", "delivered"),
    ("lost", "0", "1", "lost"), ("dropped", "", "x", "lost"), ("timeout", "false", "true", "lost"),
    ("error", "0", "1", "lost"), ("status", "OK", "TIMEOUT", "delivered"), ("result", "ok", "fail", "delivered"),
    ("status", "1", "0", "delivered"), ("status", "0", "1", "lost"), ("kayıp", "0", "1", "lost"),
]  # fmt: skip
# Under one of these, flags or words like "ok" would be a lie about the packet, and no reader could know.
ABOUT_THE_PACKET = [
    "lost",
    "received",
    "dropped",
    "success",
    "timeout",
    "delivered",
    "missed",
    "crc",
    "fail",
    "ok",
]
TEMPTING = [
    *ABOUT_THE_PACKET, "error", "err", "errors", "status", "state", "valid", "ack", "result", "note", "count",
    "counter", "packets", "packet", "rx_count", "n", "id", "index", "tick", "signal", "level", "noise", "snr", "node",
    "gateway", "source", "to", "mode", "time", "latency", "delay", "payload", "retries", "battery", "channel",
    "seq_echo",
]  # fmt: skip
TITLES = [
    "Range test 3", "Run 12, seq=0 rssi=-40 at the start", "Link test, 2 nodes, channel 26", "2026-03-04 14:02",
    "lost packets are left out", "ping test to the gateway", "Node,7", "rate: 12 Hz; power: 0 dBm", "seq 1 to 600",
]  # fmt: skip
COMMENTS = ["# moved the antenna", "# seq=5 lost?", "% rssi in dBm", "# 3,4,5", "", "# door open, 2 people"]


class Written(NamedTuple):
    text: str
    fates: list[bool]
    flags: dict  # those that its owner would give


def fates_of(draw):
    to_bad, stays = draw.choice([0.01, 0.03, 0.06, 0.15]), draw.choice([0.1, 0.5, 0.7])
    fates = [True] * 3
    for _ in range(draw.randrange(150, 500)):
        fates.append(draw.random() > (to_bad if fates[-1] else stays))
    fates[draw.randrange(20, 100)] = False
    return [*fates, True, True, True]


def spare_contents(draw, fates):
    """By kind, a cell for each packet."""

    def each(cell):
        return [str(cell(at)) for at in range(len(fates))]

    def chosen(*texts):
        return each(lambda at: draw.choices(texts, [8, 2, 1][: len(texts)])[0])

    arrived = list(itertools.accumulate(map(int, fates)))
    return {
        "control error": lambda: each(lambda at: round(draw.gauss(0, 0.3), 3)),
        "measurement": lambda: each(lambda at: round(draw.gauss(21, 2), 1)),
        "negative": lambda: each(lambda at: draw.randrange(-99, -90)),
        "arrivals so far": lambda: each(lambda at: arrived[at]),
        "losses so far": lambda: each(lambda at: at + 1 - arrived[at]),
        "clock": lambda: each(lambda at: 5000 + 83 * at + draw.randrange(3)),
        "seconds": lambda: each(lambda at: at // 12),
        "small numbers": lambda: each(lambda at: draw.choice([0, 0, 0, 1, 2, 3])),
        "now and then": lambda: each(lambda at: "" if at % 5 else draw.randrange(3000, 3300)),
        "constant": lambda: [draw.choice(["0", "1", "7", "A", "", "26"])] * len(fates),
        "modes": lambda: chosen("auto", "manual", "idle"),
        "payload": lambda: each(lambda at: f"seq={at // 2} t={draw.randrange(99)}"),
        "remarks": lambda: each(lambda at: "" if draw.random() < 0.97 else draw.choice(["door", "cart"])),
        "flags": lambda: chosen(*draw.choice([("1", "0"), ("0", "1"), ("True", "False")])),
        "health": lambda: chosen(*draw.choice([("ok", "error"), ("good", "bad", "low"), ("OK", "WARN")])),
    }


def columns_of(draw, fates):
    """The cells under each name, the packets that have a row, and the owner's flags."""
    form = draw.choice(["gaps", "gaps", "gaps", "marks", "marks", "marks alone", "both", "blanks", "delays"])
    columns, flags, numbers = {}, {"seq": "none", "delivered": "none"}, range(len(fates))
    if form != "marks alone":
        start, cycle = draw.choice([(0, 2**32), (1, 2**32), (4711, 2**32), (65_400, 2**16), (0, 256)])
        flags["seq"] = draw.choice(COUNTERS)
        columns[flags["seq"]] = [str((start + at) % cycle) for at in numbers]
    if form == "blanks" or draw.random() < 0.8:
        level, whole = draw.choice(LEVELS), form == "blanks"
        polled, odd = (
            (1, None) if whole else draw.choice([(1, None), (1, None), (5, None), (1, "255"), (1, "0")])
        )
        columns[level] = [
            "" if at % polled or not ok else odd if odd and draw.random() < 0.03 else str(draw.randrange(-85, -55))
            for at, ok in enumerate(fates)
        ]  # fmt: skip
        flags |= {"delivered": level} if whole else {}
    if form == "delays":
        flags["delivered"], silence = (
            draw.choice(["rtt_ms", "latency", "t_recv"]),
            draw.choice(["", "timeout", "-1"]),
        )
        columns[flags["delivered"]] = [f"{draw.uniform(2, 9):.2f}" if ok else silence for ok in fates]
    elif form not in ("gaps", "blanks"):
        # Beside gaps, flags under a foreign name look just like any spare flags.
        name, good, bad, flag = draw.choice(OUTCOMES[: -1 if form == "both" else None])
        columns[name] = [good if ok else bad for ok in fates]
        flags = {"seq": flags["seq"], flag: name}
    shown = {"gaps": 0, "both": 0.5}.get(form, 1)
    return columns, [at for at in numbers if fates[at] or draw.random() < shown], flags


def lines_of(draw, columns, rows):
    names = list(columns)
    if draw.random() < 0.5:
        draw.shuffle(names)
    cells = [[columns[name][at] for name in names] for at in rows]
    plain = not any(" " in text or not text for text in itertools.chain(names, *cells))
    form = draw.choice([",", ",", ",", ";", "\t", ", ", *[" ", "pairs", "json"] * plain])
    if form == "pairs":
        return [], [" ".join(map("=".join, zip(names, row, strict=True))) for row in cells]
    if form == "json":
        return [], [json.dumps(dict(zip(names, row, strict=True))) for row in cells]
    if form == ";":
        cells = [[text.replace(".", ",") for text in row] for row in cells]
    return [form.join(names)], [form.join(row) or "-" for row in cells]


def written_log(seed):
    draw = random.Random(seed)
    fates = fates_of(draw)
    columns, rows, flags = columns_of(draw, fates)
    contents = spare_contents(draw, fates)
    for name in draw.sample(TEMPTING, draw.choice([0, 1, 1, 2, 3])):
        kind = draw.choice(list(contents))
        if name not in columns and not (name in ABOUT_THE_PACKET and kind in ("flags", "health")):
            columns[name] = contents[kind]()
    header, lines = lines_of(draw, columns, rows)
    for _ in range(draw.choice([0, 0, 0, 1, 4])):
        lines.insert(draw.randrange(len(lines)), draw.choice(COMMENTS))
    sent, lost = len(fates), fates.count(False)
    summary = draw.choice([
        [f"sent {sent}, received {sent - lost}, lost {lost}"],
        ["sent,received,loss", f"{sent},{sent - lost},{lost / sent:.3f}"],
        [f"Total packets: {sent}", f"Lost: {lost}"], [f"# {sent} packets transmitted, {sent - lost} received"],
    ])  # fmt: skip
    above = draw.sample(TITLES, draw.choice([0, 0, 0, 1, 2])) + [*summary, ""] * (draw.random() < 0.1)
    lines = [*above, *header, *lines, *["", *summary] * (draw.random() < 0.15)]
    for at in draw.sample(range(len(lines)), draw.choice([0] * 9 + [3])):
        lines[at] = "\0" * draw.randrange(1, 4) + lines[at]
    # Without a counter, only its owner knows that a column like `node` does not tell links apart.
    return Written(
        "\n".join(lines) + "\n", fates, flags | ({"link": ["none"]} if flags["seq"] == "none" else {})
    )
