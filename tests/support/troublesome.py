"""A real plant and a law that misbehave on request. The driver logs its own writes."""

from tests.support.processes import sets, wait_for

SCENARIO = """
rate_hz = 20
lead = 0.04
[plant]
driver = "mine.py:Tank"
A = [[0.9]]
B = [[1.0]]
input_limit = 5
[channel]
loss = 0
[control]
phi = 1
[safety]
state_limits = 9
watchdog = 60
max_silence = 100
"""
CODE = """
import asyncio, atexit, multiprocessing, os, threading, time

def block():
    # One line, so that it is the one named whenever the signal comes.
    open("blocked", "w").close(); list(iter(lambda: os.path.exists("go on") or time.sleep(0.02), True))  # the block

def block_for_good():
    while True:
        try:
            block()
        except BaseException:
            pass

class Tank:
    driven = False
    def __init__(self, scenario, seed):
        self.log = None
    def open(self):
        pass
    def read(self, now):
        return [1.0]
    def write(self, now, u):
        self.driven = self.driven or any(u)
        with open("writes.log", "a") as log:
            print(u[0], file=log)
    def close(self):
        open("closed", "w").close()

class SlowToMake(Tank):
    def __init__(self, scenario, seed):
        block()

class SlowToOpen(Tank):
    def open(self):
        block()

class NeverOpens(Tank):
    def open(self):
        block_for_good()

class SimulatedBlocks(Tank):
    simulated = True
    def read(self, now):
        block()

class Untidy(Tank):
    def open(self):
        self.notes = open("notes", "w")
        self.notes.write("never flushed")
        atexit.register(self.notes.close)
        threading.Thread(target=time.sleep, args=(1000,), name="poller").start()
        multiprocessing.Process(target=time.sleep, args=(1000,)).start()
        if not os.fork():
            os.close(1), os.close(2)
            block()
            os._exit(0)

class KeepsItsInput(Tank):
    def write(self, now, u):
        if self.driven and not any(u):  # a late first command makes a zero too
            raise asyncio.CancelledError
        super().write(now, u)

class NeverTakesZero(KeepsItsInput):
    driven = True

class Unwatched(KeepsItsInput):
    warnings = ["this board has no watchdog"]

class Law:
    def __init__(self, scenario, seed):
        with open("seeds", "a") as seeds:
            print(seed, file=seeds)
    def command(self, sample):
        return 0.5

class SlowLaw(Law):
    def __init__(self, scenario, seed):
        block()
        os.remove("go on")
        super().__init__(scenario, seed)

class LeavingLaw:
    def __init__(self, scenario, seed):
        os._exit(0)

class StuckLaw(Law):
    def command(self, sample):
        block()
"""
FILES = {"tank.toml": SCENARIO, "mine.py": CODE}
BLOCK = f"mine.py, line {CODE.partition('# the block')[0].count(chr(10)) + 1}"


def tank(driver="Tank", law=None):
    return ["tank.toml", *sets(f"plant.driver=mine.py:{driver}", *[f"control.law=mine.py:{law}"] * bool(law))]


def written(fadeloop):
    log = fadeloop.folder / "writes.log"
    return [float(line) for line in log.read_text().split("\n")[:-1]] if log.exists() else []


def once(condition, process):
    """Wait for it, and fail if the process ends first."""
    wait_for(lambda: condition() or process.poll() is not None)
    assert process.poll() is None, process.communicate()
