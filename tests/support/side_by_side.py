"""Runs of the real processes that mostly wait. They share that time, each in a folder of its own."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.processes import Processes

_AT_ONCE = 4


def side_by_side(folder, files, cases):
    """Call each case with a `Processes`. Every failure is raised, under its case's name."""

    def run(name):
        (folder / name).mkdir()
        for file, text in files.items():
            (folder / name / file).write_text(text)
        fadeloop = Processes(folder / name)
        try:
            cases[name](fadeloop)
        except Exception as error:
            error.add_note(f"in the case {name}")
            return error
        finally:
            fadeloop.end_all()

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        if errors := list(filter(None, pool.map(run, cases))):
            raise ExceptionGroup("some cases failed", errors)
