"""The flags for the dashboard and MQTT."""

from pathlib import Path
from typing import Annotated

import typer

from fadeloop.monitor.options import PASSWORD_VARIABLE, MonitorOptions, dashboard_address, parse_broker
from runtime.errors import InputError

ONLY_THE_ACTUATOR = "--dashboard and --mqtt belong on the actuator, which sees the whole run."
Dashboard = Annotated[bool, typer.Option("--dashboard", help="Serve a live page on a free loopback port.")]
DashboardAddress = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Serve it here instead; 0.0.0.0:8712 lets a phone in.")
]
Mqtt = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help=f"Publish to mqtt[s]://[USER@]HOST[:PORT]. Password: {PASSWORD_VARIABLE}."
    ),
]
MqttAuthority = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The CA that signed the broker's certificate.")
]
MqttStop = Annotated[bool, typer.Option("--mqtt-stop", help="Let a message on …/stop end the run.")]


def monitor_options(
    name: str,
    dashboard: bool,
    address: str | None,
    mqtt: str | None,
    authority: Path | None,
    remote_stop: bool,
) -> MonitorOptions:
    """The dashboard and MQTT flags, checked."""
    if mqtt is None and (authority or remote_stop):
        raise InputError("--mqtt-ca and --mqtt-stop need a broker: add --mqtt URL.")
    return MonitorOptions(
        dashboard_address(address or "0") if dashboard or address else None,
        None if mqtt is None else parse_broker(mqtt, name, authority, remote_stop),
    )
