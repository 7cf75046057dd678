import signal
import subprocess

import psutil
import pytest

from tests.support.broker import Mosquitto
from tests.support.processes import (
    TWO_INPUTS,
    description,
    ends_at_zero,
    free_ports,
    needs,
    rows,
    sets,
    vector,
    wait_for,
)


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.kill()


def on(client, ending):
    return [content for topic, content, _ in client.heard if topic.endswith(ending)]


def more_ticks(out, count=10):
    known = len(rows(out))
    wait_for(lambda: len(rows(out)) > known + count, "more ticks")


def test_one_message_a_tick_and_a_retained_status_under_a_tame_topic(fadeloop, broker):
    broker.start()
    client = broker.client()
    fadeloop.json(
        "run", TWO_INPUTS, "--mqtt", broker.url, "--duration", 1, "--out", "run", *sets("name='a/+/#b'")
    )
    wait_for(lambda: any(not status["online"] for status in on(client, "/status")), "the last status")
    assert {topic for topic, *_ in client.heard} == {"fadeloop/a_b/tick", "fadeloop/a_b/status"}
    ticks = on(client, "/tick")
    assert [tick["u"] for tick in ticks] == [vector(row, "u") for row in rows(fadeloop.folder / "run")]
    assert ticks[0]["timestamp"] > 1.7e9 and [tick["mode"] for tick in ticks[-2:]] == [3, 0]
    late = broker.client()
    ((_, status, retained),) = wait_for(lambda: late.heard, "the retained status")
    assert retained and (status["online"], status["ticks"], status["fault"]) == (0, 20, None)


@pytest.mark.slow
def test_a_broker_that_is_absent_killed_or_frozen_costs_no_tick_and_telemetry_resumes(fadeloop, broker):
    process, out, _ = fadeloop.running(TWO_INPUTS, "--mqtt", broker.url)
    for _ in range(2):
        broker.start()
        client = broker.client()
        wait_for(lambda client=client: on(client, "/tick") and on(client, "/status"), "telemetry")
        broker.process.send_signal(signal.SIGSTOP)
        more_ticks(out)
        broker.kill()
        more_ticks(out)
    process.terminate()
    code, _, err = fadeloop.finish(process)
    assert code == 0 and "no MQTT broker" in err and "has resumed" in err


@pytest.mark.slow
def test_the_last_will_tells_of_a_lost_run(fadeloop, broker):
    fadeloop.environment["FADELOOP_COLD_STARTS"] = "1"  # so that the monitor has a command line of its own
    broker.start()
    client = broker.client()
    process, *_ = fadeloop.running(TWO_INPUTS, "--mqtt", broker.url)
    wait_for(lambda: on(client, "/status"), "a status")
    next(child for child in psutil.Process(process.pid).children() if "monitor" in child.cmdline()[-1]).kill()
    wait_for(lambda: on(client, "/status")[-1].get("lost"), "the will")
    assert process.poll() is None


@pytest.mark.slow
@pytest.mark.parametrize("allowed", [False, True])
def test_a_remote_stop_is_off_by_default_and_a_retained_one_never_acts(fadeloop, broker, allowed):
    broker.start()
    client, topic = broker.client(), "fadeloop/two_inputs/stop"
    client.publish(topic, "1", qos=1, retain=True).wait_for_publish()
    process, out, _ = fadeloop.running(TWO_INPUTS, "--mqtt", broker.url, *["--mqtt-stop"] * allowed)
    wait_for(lambda: len(on(client, "/status")) > 1, "statuses")
    for payload, retain in [("1", True), ("", True)] + [("1", False)] * (not allowed):
        client.publish(topic, payload, qos=1, retain=retain).wait_for_publish()
    more_ticks(out)
    assert description(out)["outcome"] is None
    if allowed:
        client.publish(topic, "1")
        assert fadeloop.finish(process)[0] == 0 and ends_at_zero(out)


@pytest.mark.slow
def test_tls_and_a_password_work_and_the_password_is_written_nowhere(fadeloop, broker, tmp_path):
    (port,), secret = free_ports(1), "s3cret-word"
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [needs("openssl", package="openssl"), *request.split()], cwd=tmp_path, check=True, capture_output=True
    )
    subprocess.run(
        [needs("mosquitto_passwd", package="mosquitto"), "-c", "-b", tmp_path / "users", "lab", secret],
        check=True,
    )
    broker.settings += f"listener {port} 127.0.0.1\ncertfile {tmp_path}/cert\nkeyfile {tmp_path}/key\n"
    broker.settings += f"password_file {tmp_path}/users\n"
    broker.start()
    client = broker.client()
    process, out, _ = fadeloop.running(
        TWO_INPUTS, "--mqtt", f"mqtts://lab:{secret}@127.0.0.1:{port}", "--mqtt-ca", "cert"
    )
    wait_for(lambda: on(client, "/tick"), "telemetry")
    process.terminate()
    said = fadeloop.finish(process)[1:] + fadeloop("run", "--mqtt", f"http://lab:{secret}@127.0.0.1")[1:]
    assert "broker's address" in said[-1]
    assert secret not in "".join([*said, str(client.heard), *(path.read_text() for path in out.iterdir())])
