import gc
import os
import sys
from collections import Counter

# As the command does. On a busy machine, BLAS threads spin against each other for minutes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start hundreds of processes, each of which would otherwise compile our sources again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

from tests.support.processes import Processes
from tests.support.warm_starts import Template

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test with `slow_after(n)` keeps its first n cases in `make test`."""
    seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("slow_after"):
            seen[item.function] += 1
            if seen[item.function] > mark.args[0]:
                item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Python would otherwise search the imported libraries for garbage over and over."""
    gc.freeze()
    gc.set_threshold(50_000)
    if sys.platform == "linux":
        Template(os.environ).serve_popen()


@pytest.fixture(scope="session", autouse=True)
def kernels_compile_once(tmp_path_factory, worker_id):
    if worker_id != "master" and sys.platform != "win32":
        from tests.support.kernels import compile_once

        compile_once(tmp_path_factory.getbasetemp().parent)


@pytest.fixture
def skipping_clock(monkeypatch):
    """For virtual radios that are used within this process."""
    from tests.support.radios import SkippingClock

    SkippingClock().install(monkeypatch)


@pytest.fixture
def fadeloop(tmp_path):
    """The command, run as a process in an empty folder."""
    processes = Processes(tmp_path)
    yield processes
    processes.end_all()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command, run in this process: (exit code, stdout, stderr)."""
    from fadeloop.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["fadeloop", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, where everything is installed, a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("FADELOOP_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped, which CI does not allow: {report.longrepr}"
    return report
