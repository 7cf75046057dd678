"""Every stored JSON file goes through one loader, and a study comes back as it was stored."""

import json
import shutil

import pytest

from fadeloop.results.stored import load_study, study_as_dict
from runtime.errors import InputError
from runtime.files.json_values import json_safe
from runtime.files.stored import NewerFormatError
from tests.release.surface import THIRD_RELEASE
from tests.support.processes import SAMPLES

STUDIES = [THIRD_RELEASE / "sweep.json", THIRD_RELEASE / "simulation.json"]


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.name)
def test_a_study_is_written_as_it_was_read(path):
    def without_new_keys(now, then):
        if isinstance(then, list):
            return [without_new_keys(*pair) for pair in zip(now, then, strict=True)]
        if not isinstance(then, dict):
            return now
        assert all(now[key] is None for key in now.keys() - then.keys()), "a figure was made up"
        return {key: without_new_keys(now[key], then[key]) for key in then}

    written, stored = (
        json.loads(json.dumps(json_safe(load_study(path, study_as_dict)))),
        json.loads(path.read_text()),
    )
    assert without_new_keys(written, stored) == stored


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.name)
def test_a_study_without_a_key_is_read_or_refused_and_never_crashes(path, tmp_path):
    content, refused = json.loads(path.read_text()), set()
    for key in content:
        (tmp_path / "cut.json").write_text(
            json.dumps({name: content[name] for name in content if name != key})
        )
        try:
            load_study(tmp_path / "cut.json", study_as_dict)
        except InputError:
            refused.add(key)
    assert refused >= {"format", "kind", "scenario"} and "alike" not in refused


def test_a_newer_format_carries_both_versions(tmp_path):
    (tmp_path / "later.json").write_text('{"format": 7}')
    with pytest.raises(NewerFormatError) as refusal:
        load_study(tmp_path / "later.json", study_as_dict)
    assert (refusal.value.version, refusal.value.newest) == (7, 1)


@pytest.mark.parametrize(
    ("source", "file"),
    [
        (THIRD_RELEASE, "delayed_run/run.json"),
        (THIRD_RELEASE, "comparison/comparison.json"),
        (THIRD_RELEASE, "sweep.json"),
        (SAMPLES / "survey_format4", "survey.csv.json"),
    ],
)
@pytest.mark.parametrize(("version", "cure"), [(99, "Upgrade"), ("1", "")])
def test_every_kind_of_file_refuses_a_format_that_it_does_not_know(
    cli, tmp_path, source, file, version, cure
):
    path = shutil.copytree(source, tmp_path / "copy") / file
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": version}))
    code, _, err = cli("report", path.with_suffix("") if "survey" in file else path)
    assert code == 2 and path.name in err and cure in err
