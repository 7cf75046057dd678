"""Files as people really save them."""

import json
from pathlib import Path

import numpy as np
import pytest

from channel_emulator.fitting.reading import read_trace
from runtime.errors import InputError
from runtime.files.matrices import resolve_matrix
from runtime.recording.reader import read_rows
from runtime.scenario.build import load
from tests.support.processes import SAMPLES, TWO_INPUTS

MATRIX = "arm,pendulum,speed\n1.5,-0.25,3\n0,2e-3,-4.125\n"
TRACE = "seq,rssi,delivered\n0,-70.5,1\n1,,0\n2,-81.25,1\n4,-60,1\n"
ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: f"# Größe\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
}
LAYOUTS = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "loud header": lambda text: (
        " , ".join(text.partition("\n")[0].upper().split(",")) + "\n" + text.partition("\n")[2]
    ),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "title": lambda text: f"Mesure n° 3, 12 Hz\n{text}",
    "units": lambda text: text.replace(
        "\n", "\n" + ",".join(["(-)"] * (text.partition("\n")[0].count(",") + 1)) + "\n", 1
    ),
    "quotes": lambda text: "\n".join(
        ",".join(f'"{cell}"' for cell in line.split(",")) for line in text.splitlines()
    ),
}
forms = pytest.mark.parametrize("form", [*ENCODINGS, *LAYOUTS])


def saved(folder, name, text, form):
    path = folder / "mes données" / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(ENCODINGS[form](text) if form in ENCODINGS else LAYOUTS[form](text).encode())
    return path


@forms
def test_a_matrix(tmp_path, form):
    path = saved(tmp_path, "matrice é.csv", MATRIX, form)
    assert resolve_matrix("plant.B", path.name, path.parent) == [[1.5, -0.25, 3], [0, 2e-3, -4.125]]


@forms
def test_a_trace(tmp_path, form):
    trace = read_trace(saved(tmp_path, "relevé 1.csv", TRACE, form))
    assert trace.delivered.tolist() == [True, False, True, False, True]
    np.testing.assert_array_equal(trace.level, [-70.5, np.nan, -81.25, np.nan, -60])


@pytest.mark.slow_after(3)
@forms
def test_a_recording(tmp_path, form):
    original = SAMPLES / "format1/run"
    text = (original / "ticks.csv").read_text()
    path = saved(tmp_path, "ticks.csv", text + text.partition("\n")[2] * 99, form)
    assert list(read_rows(path.parent)) == list(read_rows(original)) * 100


@pytest.mark.parametrize("form", ENCODINGS)
def test_a_scenario(tmp_path, form):
    path = saved(tmp_path, "two_inputs.toml", Path(TWO_INPUTS).read_text(), form)
    assert load(path).document() == load(TWO_INPUTS).document()


@pytest.mark.parametrize(
    "text", ["[1 0; 0 2]", "[1, 0; 0, 2];", "A = [1 0 % first\n 0 2]", "diag([1 2])", "[1 ...\n 0; 0 2]'"]
)
def test_matlab_style(text):
    assert resolve_matrix("plant.A", text, Path()) == [[1, 0], [0, 2]]


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("plant.B", "0,05\n1\n", [[0.05], [1]]),
        ("plant.x0", "0,5\n1,5\n", [[0.5], [1.5]]),
        ("plant.A", "1,5\n0,1\n", [[1, 5], [0, 1]]),
    ],
)
def test_a_comma_is_a_decimal_mark_or_a_separator_as_the_evidence_has_it(tmp_path, key, text, value):
    (tmp_path / "m.csv").write_text(text)
    assert resolve_matrix(key, "m.csv", tmp_path) == value


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('plant.B = "b.csv"', "could be two numbers, or one with a decimal comma"),
        ('plant.B = "[0,5 1,5]"', "both commas and spaces"),
        ('plant.A = "slip.csv"', '"n/a" in the row'),
        ('plant.A = "b.mat"', "save it with -v7"),
        ("plant.A = [1 0; 0 1]", "in quotes"),
        ("control.phi = 0,5", "decimal point"),
        ('plant.A = "C:\\lab\\a.csv"', "Windows path"),
        ("rate_hz = 1e6", "less than or equal to 20000"),
        (f'plant.A = "diag([{" 1" * 65}])"', "the limit is 64"),
    ],
)
def test_what_is_ambiguous_or_too_large_is_named(tmp_path, line, words):
    files = {
        "b.csv": "1,5\n2,5\n3,5\n4,5\n",
        "slip.csv": "1,n/a,3\n1,2,3\n1,2,3\n",
        "b.mat": "MATLAB 7.3",
        "lab.toml": f'base = "paper"\n{line}\n',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=r"lab\.toml") as refusal:
        load(tmp_path / "lab.toml")
    assert words in str(refusal.value)


@pytest.mark.slow
def test_a_run_in_a_folder_with_spaces_and_accents(fadeloop):
    path = saved(fadeloop.folder, "essai à 20 Hz.toml", Path(TWO_INPUTS).read_text(), "code page")
    outcome = fadeloop.json("run", path, "--fast", "--duration", 1, "--out", "mes données/première")
    assert (
        json.loads(Path(fadeloop.folder, outcome["out"], "run.json").read_text())["scenario"]["name"]
        == "essai à 20 Hz"
    )


@pytest.mark.parametrize("line", ["\x1e", "\x0c", "\x85"])
def test_a_line_of_only_a_control_character_is_blank(tmp_path, line):
    (tmp_path / "m.csv").write_text(f"{line}\n1.5\n", encoding="utf-8")
    assert resolve_matrix("plant.A", "m.csv", tmp_path) == 1.5


@pytest.mark.parametrize("damage", [lambda cells: cells[:4], lambda cells: [*cells[:2], "", *cells[3:]]])
def test_a_row_of_a_recording_that_is_cut_or_lacks_its_state_is_refused(tmp_path, damage):
    lines = (SAMPLES / "format1/run/ticks.csv").read_text().splitlines()
    lines[3] = ",".join(damage(lines[3].split(",")))
    (tmp_path / "ticks.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r'the row "2,.* is damaged'):
        list(read_rows(tmp_path))
