"""However a log is dressed, the result is its truth, or a question to which the truth is one answer."""

import re
import shlex

import pytest

from channel_emulator.fitting.reading import read_trace
from runtime.errors import InputError
from runtime.scenario.settings import TraceOptions
from tests.support.written_logs import written_log


def fates_in(path, flags):
    return read_trace(path, TraceOptions(**flags)).delivered.tolist()


def offered(refusal):
    """The sets of flags in a refusal."""
    for words in map(shlex.split, re.findall(r"with (--.*?) it is \d+ packets|$", refusal)):
        if words:
            yield {
                flag.removeprefix("--"): value for flag, value in zip(words[::2], words[1::2], strict=True)
            }
    if "--link none" in refusal:
        yield {"link": ["none"]}


def answers(path, flags):
    """What a user can get by following the refusals."""
    try:
        yield fates_in(path, flags)
    except InputError as error:
        for more in offered(str(error)):
            if more.keys() - flags.keys():
                yield from answers(path, flags | more)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 600, 100))
def test_the_truth_or_a_question_that_leads_to_it(first, tmp_path):
    asked = 0
    for seed in range(first, first + 100):
        log, path = written_log(seed), tmp_path / f"{seed}.txt"
        path.write_text(log.text, encoding="utf-8")
        assert fates_in(path, log.flags) == log.fates, path
        try:
            assert fates_in(path, {}) == log.fates, path
        except InputError:
            asked += 1
            assert log.fates in answers(path, {}), path
    assert asked < 35  # a reader that always asked would pass the rest
