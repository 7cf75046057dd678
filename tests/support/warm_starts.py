"""Starts `python -m fadeloop…` as a fork of a template process that has done the imports.

Imports are most of a short run's work, and the tests start a thousand processes. A fork is still a real process, with
its own pid, pipes, signals and exit code, and it is its starter's child. A start that a fork could not imitate is left
as it is. So are all starts under FADELOOP_COLD_STARTS=1, which `make test-all` sets for the manual's commands.
"""

import atexit
import ctypes
import gc
import importlib
import inspect
import io
import os
import pickle
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

# What a run needs. Each library more would make every fork slower.
_PRELOADED = (
    "actuator_node.node", "channel_emulator.emulator", "channel_emulator.bridge.node", "controller_node.node",
    "fadeloop.cli.commands.node", "fadeloop.cli.commands.run",
    "fadeloop.launch.launcher", "fadeloop.launch.parent", "fadeloop.api.planning",
    "fadeloop.monitor.watching", "tempfile",
)  # fmt: skip
_READ_AFTER_IMPORTS = {"NOTIFY_SOCKET", "OMP_NUM_THREADS", "PYTEST_CURRENT_TEST", "PYTHONPATH", "TMPDIR"}
_GROUP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
_PR_SET_CHILD_SUBREAPER = 36
_TIMEOUT = 120  # seconds for a fork to give its pid
_LONGEST_REQUEST = 1 << 17
_execute_child = subprocess.Popen._execute_child


class Request(NamedTuple):
    starter: int
    words: list[str]  # those after `python`
    folder: str
    environment: dict[str, str]
    cores: set[int]
    new_session: bool
    process_group: int  # −1: the starter's


class Template:
    """A child of this process, which forks on its behalf."""

    def __init__(self, environment, line=None):
        self._line, self._turn, self._environment = line, threading.Lock(), _fixed(environment)

    def serve_popen(self):
        """From now on, in this process."""

        def execute(process, *arguments):
            given = inspect.signature(_execute_child).bind(process, *arguments).arguments
            if not (request := self._request(given)):
                return _execute_child(process, *arguments)
            ends = [given[name] for name in ("p2cread", "c2pwrite", "errwrite")]
            process.pid = self._fork(request, [own if end == -1 else end for own, end in enumerate(ends)])
            process._child_created = True
            pipes = "p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite"
            process._close_pipe_fds(*(given[name] for name in pipes))

        subprocess.Popen._execute_child = execute

    def _request(self, given):
        if given["shell"] or given["preexec_fn"] or given["pass_fds"] or not isinstance(given["args"], list):
            return None
        python, *words = map(str, given["args"])
        module = words[words[:1] == ["-P"] :][:2]
        if python != sys.executable or module[:1] != ["-m"] or module[1].split(".")[0] != "fadeloop":
            return None
        environment = dict(os.environ if given["env"] is None else given["env"])
        folder, cores = os.path.abspath(given["cwd"] or "."), os.sched_getaffinity(0)
        if "FADELOOP_COLD_STARTS" in environment or _fixed(environment) != self._environment:
            return None
        if any(map(_changes_imports, [folder, *_search_path(environment)])):
            return None
        return Request(
            os.getpid(), words, folder, environment, cores, given["start_new_session"], given["process_group"]
        )

    def _fork(self, request, streams):
        """The template forks twice, and we adopt the orphan."""
        with self._turn:
            self._line = self._line or _first_template(self._environment)
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)
            try:
                self._line.settimeout(_TIMEOUT)
                socket.send_fds(self._line, [pickle.dumps(tuple(request))], streams)
                return int(self._line.recv(32))
            finally:
                ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 0)


def _fixed(environment):
    return {name: value for name, value in environment.items() if name not in _READ_AFTER_IMPORTS}


def _search_path(environment):
    return list(filter(None, environment.get("PYTHONPATH", "").split(os.pathsep)))


def _changes_imports(folder):
    names = {path.name.removesuffix(".py") for path in Path(folder).glob("*") if path.suffix in ("", ".py")}
    return "sitecustomize" in names or not names.isdisjoint(sys.modules)


def _line():
    return socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)


def _first_template(environment):
    ours, theirs = _line()
    with theirs:
        command = [sys.executable, "-P", __file__, str(theirs.fileno())]
        process = subprocess.Popen(command, env=environment, pass_fds=[theirs.fileno()])
    atexit.register(lambda: (ours.close(), process.wait()))
    return ours


def _await_request(line):
    """The template's life. It returns only in a fork, which has then become what was asked for."""
    signal.pthread_sigmask(signal.SIG_BLOCK, _GROUP_SIGNALS)
    with open(os.devnull, "r+b") as nothing:
        for stream in range(3):
            os.dup2(nothing.fileno(), stream)
    while True:
        data, streams, _, _ = socket.recv_fds(line, _LONGEST_REQUEST, 3)
        if not data:
            os._exit(0)
        if not (between := os.fork()):
            if os.fork():
                os._exit(0)
            return _become(Request(*pickle.loads(data)), streams, line)
        for stream in streams:
            os.close(stream)
        os.waitpid(between, 0)


def _become(request, streams, line):
    while os.getppid() != request.starter:
        if not Path(f"/proc/{request.starter}/fd/0").exists():  # it was killed meanwhile
            os._exit(1)
        time.sleep(0.001)
    if request.new_session:
        os.setsid()
    elif request.process_group >= 0:
        os.setpgid(0, request.process_group)
    with line:
        line.send(str(os.getpid()).encode())
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    return request


def _run(request):
    os.chdir(request.folder)
    os.sched_setaffinity(0, request.cores)
    os.environ.clear()
    os.environ.update(request.environment)
    sys.modules["tempfile"].tempdir = None
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        like, raw = getattr(sys, name), io.FileIO(number, "w" if number else "r", closefd=False)
        buffered = (io.BufferedWriter if number else io.BufferedReader)(raw)
        by_line = number == 2 or raw.isatty() or like.write_through
        stream = io.TextIOWrapper(buffered, like.encoding, like.errors, line_buffering=by_line)
        setattr(sys, name, stream), setattr(sys, f"__{name}__", stream)
    is_safe = request.words[0] == "-P"
    module, *sys.argv[1:] = request.words[1 + is_safe :]
    sys.path[:0] = [request.folder] * (not is_safe) + _search_path(request.environment)
    importlib.invalidate_caches()
    sys.modules.pop(module if "." in module else f"{module}.__main__", None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _GROUP_SIGNALS)
    runpy.run_module(module, run_name="__main__", alter_sys=True)


def _main():
    gc.disable()
    for name in _PRELOADED:
        importlib.import_module(name)
    from runtime.scenario.settings import Settings

    Settings.model_rebuild()  # each fork would do so at its first use
    gc.freeze()
    gc.enable()
    request = _await_request(socket.socket(fileno=int(sys.argv[1])))
    if request.words[:2] == ["-m", "fadeloop"]:  # a command may start nodes, so it gets a template of its own
        ours, theirs = _line()
        if os.fork():
            theirs.close()
            Template(request.environment, ours).serve_popen()
        else:
            ours.close()
            request = _await_request(theirs)
    _run(request)


if __name__ == "__main__":
    _main()
