"""Gives numba a folder for compiled kernels where it would find none: a read-only install with no home."""

import atexit
import contextlib
import os
import shutil
import stat
import sys
import tempfile
from pathlib import Path

from runtime.errors import InputError


def ensure_kernel_cache() -> None:
    """Make sure that numba has a cache folder. Call it before any `kernel` is defined."""
    if any(map(_can_write, _usual_folders())):
        return
    try:
        os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    except OSError:
        raise InputError(
            "there is no folder to keep compiled code in, not even a temporary one. "
            "Set NUMBA_CACHE_DIR to a folder that you can write to."
        ) from None
    if loaded := sys.modules.get("numba.core.config"):
        loaded.reload_config()


def _usual_folders() -> list[str]:
    """Where numba looks, in its order."""
    if sys.platform == "win32":
        users = os.environ.get("LOCALAPPDATA", "~/AppData/Local")
    elif sys.platform == "darwin":
        users = "~/Library/Caches"
    else:
        users = os.environ.get("XDG_CACHE_HOME", "~/.cache")
    beside = str(Path(__file__).with_name("__pycache__"))
    folders = [os.environ.get("NUMBA_CACHE_DIR", ""), beside, os.path.expanduser(f"{users}/numba")]
    return [folder for folder in folders if folder]


def _can_write(folder: str) -> bool:
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder() -> str:
    """A cache folder that nobody else can write to, since numba runs what it finds there."""
    if sys.platform != "win32":
        kept = Path(tempfile.gettempdir(), f"fadeloop-cache-{os.geteuid()}")
        with contextlib.suppress(OSError):
            kept.mkdir(mode=stat.S_IRWXU, exist_ok=True)
            found = kept.lstat()
            private = found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
            if private and stat.S_ISDIR(found.st_mode) and _can_write(str(kept)):
                return str(kept)
    for_this_process = tempfile.mkdtemp(prefix="fadeloop-cache-")
    atexit.register(shutil.rmtree, for_this_process, ignore_errors=True)
    return for_this_process
