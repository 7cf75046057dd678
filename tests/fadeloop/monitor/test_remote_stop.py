"""Telemetry in this process, against a real Mosquitto."""

import asyncio
import contextlib
import json
import re
from pathlib import Path

import pytest

from fadeloop.monitor.options import parse_broker
from fadeloop.monitor.telemetry import Telemetry
from runtime.host.requests import StopRequest
from tests.support.broker import Mosquitto
from tests.support.processes import TIMEOUT

STOP = "fadeloop/rig/stop"
ECHO_TIMEOUT = "fadeloop.monitor.remote_stop._ECHO_TIMEOUT"


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr("fadeloop.monitor.telemetry._RETRY", 0.02)
    monkeypatch.setattr("fadeloop.monitor.telemetry._TIMEOUT", TIMEOUT)
    monkeypatch.setattr(ECHO_TIMEOUT, TIMEOUT)
    broker = Mosquitto(tmp_path)
    yield broker
    broker.kill()


@contextlib.asynccontextmanager
async def watched(url):
    """Gives a function that waits for the next thing told: a warning's text, or "stop"."""
    told = asyncio.Queue()
    telemetry = Telemetry(parse_broker(url, "rig", None, True), "rig", told.put_nowait)

    async def following():
        record = await asyncio.wait_for(told.get(), TIMEOUT)
        return "stop" if isinstance(record, StopRequest) else record.text

    yield following
    await telemetry.close()


def test_a_refused_subscription_is_a_warning(broker, tmp_path):
    plugins = [
        path
        for depth in ("", "*/")
        for path in Path("/usr").glob(f"lib*/{depth}mosquitto_dynamic_security.so")
    ]
    if not plugins:
        pytest.skip("needs Mosquitto's dynamic security plug-in: sudo apt install mosquitto")
    rights = {"defaultACLAccess": {"publishClientSend": True, "subscribe": False}}
    (tmp_path / "rights.json").write_text(json.dumps(rights))
    broker.settings += f"plugin {plugins[0]}\nplugin_opt_config_file {tmp_path}/rights.json\n"
    broker.start()

    async def check():
        async with watched(broker.url) as following:
            assert f"{STOP} (Not authorized)" in await following()

    asyncio.run(check())


@pytest.mark.parametrize("right", ["write", "read"])
def test_a_test_message_that_an_access_list_swallows_is_a_doubt(broker, tmp_path, monkeypatch, right):
    monkeypatch.setattr(ECHO_TIMEOUT, 0.05)
    (tmp_path / "acl").write_text(f"topic readwrite #\nuser rig\ntopic {right} fadeloop/#\n")
    broker.settings += f"acl_file {tmp_path}/acl\n"
    broker.start()

    async def check():
        async with watched(broker.url.replace("//", "//rig@")) as following:
            assert "--mqtt-stop may not work" in await following()
            if right == "read":
                broker.client().publish(STOP, "1")
                assert await following() == "stop"

    asyncio.run(check())


def test_the_stop_is_said_to_be_dead_while_the_broker_is_away_and_to_work_once_it_is_back(broker):
    async def check():
        async with watched(broker.url) as following:
            assert "no MQTT broker" in await following()
            assert "--mqtt-stop cannot" in await following()
            broker.start()
            assert "has resumed" in await following()
            assert "--mqtt-stop works now" in await following()
            broker.client().publish(STOP, "1")
            assert await following() == "stop"

    asyncio.run(check())


@pytest.mark.usefixtures("broker")
def test_a_broker_that_lacks_mqtt_5_is_named():
    async def refuse(reader, writer):
        await reader.read(1000)
        writer.write(bytes([0x20, 2, 0, 1]))  # MQTT 3's CONNACK for an unacceptable version
        writer.close()

    async def check():
        server = await asyncio.start_server(refuse, "127.0.0.1", 0)
        async with watched(f"127.0.0.1:{server.sockets[0].getsockname()[1]}") as following:
            await following()
            assert re.search(r"cannot stop.*MQTT 5", await following())
        server.close()

    asyncio.run(check())
