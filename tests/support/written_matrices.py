"""Known matrices, written as people write them. It needs only the standard library, so any release can be tried."""

import random
from dataclasses import dataclass

Rows = list[list[float]]

TITLES = (
    "Input matrix",
    "Plant, discrete",
    "Table 1",
    "2 states",
    "Model of 3 May 2024, at 12 Hz",
    "Measured; rig 2",
    "Linearised at x = [0 0]",
    "M",
    "# exported, 12 Hz",
    "Design notes",
)
NAMES = ("force", "torque", "heater", "flow", "valve")
REMARKS = ("", "", "position", "see page 12", "from eye(2)", "2nd try", "fitted, not measured")
STATEMENTS = (
    "clc",
    "axis equal",
    "warning off",
    "disp('ready; 50%')",
    "figure, hold on, grid on",
    "K = dlqr(F, G, eye(2), 1);",
    "for p = eig(F)'\n  disp(p)\nend",
    "for k = 1:10\n  x(k) = k^2;\n  if k > 5, break, end\nend",
    "if verbose\n  disp(1)\nelse\n  y = 2;\nend",
    "% {name} = [9 9];",
)
# Each changes the matrix in a way that only running it would tell.
CHANGES = (
    "{name}(1, 1) = 77;",
    "for k = 1:2\n  {name} = 2 * {name} + 1;\nend",
    "if fast, {name} = 77; end",
    "if fast, for k = 1:2, y = k; end, {name} = 77; end",
    "if fast, return, end\n{name} = 77;",
    "clc, load other",
    "my_changes",
    "do\n {name} = {name} + 1;\nuntil done",
)


@dataclass(frozen=True)
class Written:
    """`truth` is None where only a refusal is right."""

    key: str
    file: str  # "" if the text is the setting itself
    text: str
    truth: Rows | None


def written(seed: int) -> Written:
    """One matrix for one key, as a table, as pasted text or in a script."""
    rng = random.Random(seed)
    key = rng.choice(["plant.A", "plant.B", "plant.B", "plant.x0", "control.Q", "control.gains"])
    return rng.choice([_table, _table, _table, _table, _pasted, _script])(key, _matrix(key, rng), rng)


def _matrix(key: str, rng: random.Random) -> Rows:
    size = rng.choice([1, 2, 2, 2, 3, 4])
    height, width = {
        "plant.B": (size, rng.choice([1, 1, 2, 2, 3])),
        "plant.x0": rng.choice([(size, 1), (1, size)]),
        "control.Q": rng.choice([(size, 1), (size, size)]),
        "control.gains": (rng.choice([1, 2]), size),
    }.get(key, (size, size))
    entry = rng.choice(
        [
            lambda: rng.choice([0, 1]),
            lambda: rng.randint(-3, 12),
            lambda: rng.randint(-20, 99) / 10,
            lambda: rng.choice([0, 1, round(rng.gauss(0, 2), rng.randint(1, 4)) + 0.0]),
        ]
    )
    rows = [[float(entry()) for _ in range(width)] for _ in range(height)]
    if key == "control.Q" and width > 1:
        return [[rows[min(i, j)][max(i, j)] for j in range(size)] for i in range(size)]
    return rows


def _table(key: str, truth: Rows, rng: random.Random) -> Written:
    separator, mark = rng.choice([",.", ",.", ",.", (", ", "."), ";,", ";.", "\t.", "\t,", " .", " ,"])
    style, width = rng.choice(["g", "g", "g", ".4f", ".5e"]), len(truth[0])
    rows = [[format(value, style).replace(".", mark) for value in row] for row in truth]
    slip = len(rows) > 1 and width > 1 and rng.random() < 0.1
    if slip:
        place = rng.randrange(len(rows) * width)
        blank = [""] * bool(place)  # an empty corner is how pandas heads its row numbers
        rows[place // width][place % width] = rng.choice([*blank, "n/a", "?", "1.2.3", "O.5", "k"])
    header = rng.choice([[], [], [f"u{index + 1}" for index in range(width)], list(NAMES[:width])])
    units = ["(V)"] * width if header and rng.random() < 0.15 else []
    side = rng.choice(["", "", "", "x{}", "{}" if header and separator != " " else ""])
    if side:
        rows = [[side.format(index + 1), *row] for index, row in enumerate(rows)]
        header, units = header and [rng.choice(["", "state"]), *header], units and ["", *units]
    if header and rng.random() < 0.25:
        remarks = rng.choice([("",), REMARKS])
        rows = [[*row, rng.choice(remarks)] for row in rows]
        header, units = [*header, rng.choice(["comment", "Notes"])], units and [*units, ""]
    titles = rng.sample(TITLES, rng.choice([0, 0, 1, 1, 2]))
    lines = titles + [separator.join(row) for row in (header, units, *rows) if row]
    return Written(key, "m.csv", "\n".join(lines) + "\n", None if slip else truth)


def _notation(truth: Rows, rng: random.Random) -> str:
    gaps = rng.choice([[" "], [", "], [","], [",", ",", " "]])
    rows = [f"{row[0]:g}" + "".join(f"{rng.choice(gaps)}{value:g}" for value in row[1:]) for row in truth]
    return "[" + rng.choice(["; ", ";", "\n"]).join(rows) + "]"


def _pasted(key: str, truth: Rows, rng: random.Random) -> Written:
    text = _notation(truth, rng)
    if len(truth) == len(truth[0]) and rng.random() < 0.5:
        truth = [[value * (i == j) for j, value in enumerate(row)] for i, row in enumerate(truth)]
        listed = rng.choice([", ", " "]).join(f"{row[i]:g}" for i, row in enumerate(truth))
        text = rng.choice(["diag({})", "diag([{}])"]).format(listed)
    return Written(key, rng.choice(["", "m.txt"]), text, truth)


def _script(key: str, truth: Rows, rng: random.Random) -> Written:
    name, changed = key.partition(".")[2], rng.random() < 0.25
    before, after = (rng.sample(STATEMENTS, rng.randint(0, 2)) for _ in range(2))
    after += [rng.choice(CHANGES)] * changed
    text = "\n".join([*before, f"{name} = {_notation(truth, rng)};", *after]).replace("{name}", name)
    return Written(key, "m.m", text + "\n", None if changed else truth)
