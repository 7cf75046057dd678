"""Programs written against the release keep working: names may be added, never lost."""

import pytest

import fadeloop
from tests.release.surface import parameters, pinned, public_api


@pytest.fixture(scope="module")
def api():
    return public_api()


@pytest.mark.slow
def test_every_name_attribute_and_setting_is_still_there(api):
    released = {f"{owner}.{name}".lstrip(".") for owner, names in pinned("names").items() for name in names}
    assert released - set(api) == set()


@pytest.mark.parametrize(("path", "released"), pinned("signatures").items(), ids=list(pinned("signatures")))
def test_a_call_written_for_the_release_means_the_same(api, path, released):
    now = parameters(api[path])
    positional = [each for each in released if each[1].startswith("POSITIONAL")]
    assert [each[:2] for each in now[: len(positional)]] == [each[:2] for each in positional]
    by_name = {each[0]: each for each in now}
    for name, _, *default in released:
        assert by_name.pop(name)[2:] == default or not default, f"the default of {name} changed"
    assert [name for name, kind, *default in by_name.values() if not default and "VAR" not in kind] == []


def test_a_driver_of_the_release_has_every_method_asked_of_it(api):
    asked = [path.partition(".")[2] for path in api if path.startswith("PlantDriver.")]
    assert asked == pinned("names")["PlantDriver"]


def test_errors_are_caught_by_the_same_clauses():
    root, bad_input, no_design = fadeloop.FadeloopError, fadeloop.InputError, fadeloop.NoDesignError
    assert issubclass(root, Exception) and issubclass(bad_input, root) and issubclass(no_design, root)
    assert not issubclass(no_design, bad_input) and not issubclass(bad_input, no_design)
    assert [each.exit_code for each in (root, bad_input, no_design)] == [1, 2, 1]
    with pytest.raises(bad_input):
        fadeloop.load_scenario("paper", {"rate_hz": -1})
