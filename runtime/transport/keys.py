"""The keys of links that leave the machine. They live in one folder, and never in a scenario or a recording."""

import os
import secrets
from pathlib import Path

import zmq
from zmq.utils import z85

from runtime.errors import InputError
from runtime.files.text import read_text
from runtime.scenario.settings import NetworkSettings
from runtime.transport.messages import Role

RADIO_KEY = "radio.key"


def new_radio_key() -> str:
    """A new key for authenticating radio frames, in hexadecimal."""
    return secrets.token_hex(32)


def make_keys(folder: Path) -> list[Path]:
    """Make the keys that are missing, and return them. None is ever replaced."""
    made = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (folder / RADIO_KEY).exists():
            made.append(_write(folder / RADIO_KEY, new_radio_key(), 0o600))
        for role in Role:
            secret, public = folder / f"{role.label}.key", folder / f"{role.label}.pub"
            if not (secret.exists() or public.exists()):
                shown, hidden = zmq.curve_keypair()
                made += _write(secret, hidden.decode(), 0o600), _write(public, shown.decode(), 0o644)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another --out.") from None
    return made


def radio_key(network: NetworkSettings) -> bytes:
    """The bridges' shared key, from the folder of keys."""
    path = Path(network.keys, RADIO_KEY)
    try:
        key = bytes.fromhex(_read(path))
    except ValueError:
        key = b""
    if len(key) != 32:
        raise _damaged(path)
    return key


def node_key(network: NetworkSettings, role: Role, *, secret: bool = False) -> bytes:
    """A node's public CURVE key, or its secret one."""
    path = Path(network.keys, f"{role.label}.{'key' if secret else 'pub'}")
    key = _read(path).encode()
    if len(key) != 40 or not set(key) <= set(z85.Z85CHARS):
        raise _damaged(path)
    return key


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: is damaged. Copy it again from where `fadeloop keys` made it.")


def _write(path: Path, text: str, mode: int) -> Path:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text + "\n")
    return path


def _read(path: Path) -> str:
    if not os.path.exists(path):
        raise InputError(
            f"{path}: is missing, and a link that leaves this machine needs it. "
            "Run `fadeloop keys` once, and copy the keys to each host."
        )
    return read_text(path, 1000).strip()
