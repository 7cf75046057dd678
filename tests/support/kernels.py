"""Compiles each numba kernel in one worker. The others wait for it, and then load it from the cache on disk."""

import fcntl
from pathlib import Path

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher


def compile_once(folder: Path):
    """From now on, in this process. The workers share `folder`."""
    compile_ = Dispatcher.compile

    def in_turn(dispatcher, signature):
        # numba's own lock comes first, as a thread that holds it may come here for a kernel that it calls.
        with global_compiler_lock, (folder / f"{dispatcher.py_func.__qualname__}.lock").open("w") as turn:
            fcntl.flock(turn, fcntl.LOCK_EX)
            return compile_(dispatcher, signature)

    Dispatcher.compile = in_turn
