"""`channel fit --into`."""

import json
import re

import numpy as np
import pytest

from runtime.scenario.build import load

FIT = ["channel", "fit", "log.csv", "--states", 2, "--into", "field.toml"]
HEAD, TAIL = '# Büro\nbase = "srv02"\n', "\n# the cost\n[control]\nphi = 0.5  # by hand\n"


@pytest.fixture(autouse=True)
def packet_log(tmp_path):
    rows = [f"{seq},{int(seq % 17 > 1)},{-60 - 20 * (seq % 17 < 5)}" for seq in range(300)]
    (tmp_path / "log.csv").write_text("\n".join(["seq,delivered,rssi", *rows]))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("old", "encoding", "mark", "line_end"),
    [
        ("", "utf-8", "", "\n"),
        ("[channel]  # site\n# a guess\nloss = 0.1  # Monday\nrate_hz = 3\n", "cp1252", "", "\r\n"),
        ("[channel]\ntransition = [[1.0]]  # one state\ndelivery = [0.9]\ninitial = [1]\n", "utf-8", "\ufeff", "\r\n"),
        ("[channel.gilbert_elliott]  # two\nto_bad = 0.1  # rare\nto_good = 0.5\n", "utf-16-be", "\ufeff", "\n"),
        ("[channel]\nrate_hz = 3\n[channel.gilbert_elliott]\nto_bad = 0.1  # rare\nto_good = 0.5\n", "utf-8", "", "\n"),
        ("channel.loss = 0.1  # dotted\nchannel.rate_hz = 3\n", "utf-16-le", "\ufeff", "\r\n"),
        ("channel = { loss = 0.1 }  # inline\n", "utf-8", "", "\n"),
    ],
)  # fmt: skip
def test_any_old_chain_gives_way_and_the_rest_stays(cli, tmp_path, old, encoding, mark, line_end):
    path, before = tmp_path / "field.toml", mark + HEAD + old + TAIL
    path.write_bytes(before.replace("\n", line_end).encode(encoding))
    code, out, err = cli(*FIT, "--json")
    assert code == 0, err
    written, scenario = path.read_bytes(), load(path)
    assert np.allclose(scenario.problem.channel.transition, json.loads(out)["transition"], atol=1e-6)
    assert scenario.settings.control.phi == 0.5 and scenario.settings.channel.rate_hz is None
    after = written.decode(encoding)
    assert after.startswith(mark + "# Büro") and set(re.findall(r"\r?\n", after)) == {line_end}
    assert all(comment in after for comment in re.findall("#.*", before))
    assert cli(*FIT)[0] == 0 and path.read_bytes() == written


def test_a_file_that_would_not_load_is_left_as_it_was(cli, tmp_path):
    path, before = tmp_path / "field.toml", 'base = "srv02"\n[control]\nphii = 1\n'
    path.write_text(before)
    code, _, err = cli(*FIT)
    assert code == 2 and "is unchanged" in err and "control.phii" in err
    assert path.read_text() == before and list(tmp_path.glob("*.toml")) == [path]
