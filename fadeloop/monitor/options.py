"""Where to show a run, checked before anything starts."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from runtime.errors import InputError

PASSWORD_VARIABLE = "FADELOOP_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883}


@dataclass(frozen=True)
class Broker:
    """An MQTT broker, and how to use it."""

    host: str
    port: int
    tls: bool
    authority: str | None  # a CA file; None trusts the system's
    user: str | None
    password: str | None = field(repr=False)
    topic: str
    remote_stop: bool


@dataclass(frozen=True)
class MonitorOptions:
    """The dashboard's address and the MQTT broker. It is false if neither is asked for."""

    dashboard: tuple[str, int] | None = None
    broker: Broker | None = None

    def __bool__(self) -> bool:
        return bool(self.dashboard or self.broker)


def dashboard_address(text: str) -> tuple[str, int]:
    """The host and the port of --dashboard-address."""
    match = re.fullmatch(r"(?:(?P<host>[\w.-]+):)?(?P<port>\d{1,5})", text, re.ASCII)
    if not match or int(match["port"]) > 65535:
        raise InputError(f"--dashboard-address {text}: write it as HOST:PORT, like 0.0.0.0:8712.")
    return match["host"] or "127.0.0.1", int(match["port"])


def parse_broker(url: str, name: str, authority: Path | None, remote_stop: bool) -> Broker:
    """The broker that --mqtt names. No error message repeats the URL, as it may hold a password."""
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host, port = parts.hostname, parts.port or _PORTS[parts.scheme]
        tls = _PORTS[parts.scheme] == _PORTS["mqtts"]
    except (ValueError, KeyError):
        host = None
    if not host or parts.query or parts.fragment or "@" in parts.path:
        raise InputError(
            "--mqtt is not a broker's address. Write mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS, "
            f"and put any password in {PASSWORD_VARIABLE}."
        )
    if authority and not (tls and authority.is_file()):
        raise InputError(f"--mqtt-ca {authority}: needs an mqtts:// address, and a file that exists.")
    password = unquote(parts.password) if parts.password else os.environ.get(PASSWORD_VARIABLE)
    # One level with no wildcard, whatever the scenario is called.
    level = re.sub(r"[^\w.-]+", "_", unquote(parts.path.strip("/")) or name)[:100] or "run"
    user = unquote(parts.username) if parts.username else None
    return Broker(
        host,
        port,
        tls,
        str(authority) if authority else None,
        user,
        password,
        f"fadeloop/{level}",
        remote_stop,
    )
