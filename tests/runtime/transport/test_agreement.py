"""Nodes started alone join only if the run that they make is the one that run.json describes."""

import contextlib
import re
from functools import partial

import pytest
import zmq

from channel_emulator.emulator import Emulator
from controller_node.node import Controller
from runtime.errors import InputError
from runtime.scenario.build import load, stated_name
from runtime.transport.agreement import Agreement
from runtime.transport.handshake import Membership
from runtime.transport.messages import Command, Digest, Hello, Role, Stop, decode, encode
from runtime.transport.sockets import FREE_PORT, ZmqPort
from tests.support.bench import RUN, Bench, plan_for
from tests.support.processes import TWO_INPUTS, free_network, free_ports, sets, wait_for
from tests.support.side_by_side import side_by_side
from tests.support.troublesome import FILES, tank

LAW = "class A: ...\nclass B: ...\n"


@pytest.fixture
def differences(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "copy").mkdir()
    (tmp_path / "law.py").write_text(LAW)
    (tmp_path / "copy/renamed.py").write_bytes(LAW.replace("\n", "\r\n").encode())
    (tmp_path / "copy/law.py").write_text(LAW + "A.gain = 2")

    def between(here, there):
        common = ["control.law=law.py:A", "control.options={kp = 6, password = 'sesame'}"]
        ours, theirs = (Agreement(load(TWO_INPUTS, [*common, *each])) for each in (here, there))
        sent = decode(encode(Digest(1, Role.EMULATOR, theirs.entries)))
        return "; ".join(ours.differences(sent.entries))

    return between


@pytest.mark.parametrize(
    ("there", "words"),
    [
        ("control.options.kp=7", "control.options.kp differs (here it is 6)"),
        ("control.options.ki=1", "a key of control.options is set only there"),
        ("control.law=law.py:B", "control.law is another class there"),
        ("control.law=copy/law.py:A", "its file has other content"),
        ("channel.delivery=[0.1, 0.9]", "channel.delivery differs (here it is ["),
        ("emulator.ack_loss=0.1", "emulator.ack_loss is set only there"),
        ("emulator.trace=log.csv", "emulator.trace is set only there"),
        ("plant.A=[[1, 0, 0], [0, 1, 0], [0, 0, 1]]", "plant.A differs"),
        ("lead=0.03", "lead is set only there"),
    ],
)
def test_a_difference_is_named(differences, there, words):
    assert words in differences([], [there]) and ";" not in differences([], [there])
    assert differences([there], []) and not differences([there], [there])


def test_what_belongs_to_one_host_or_is_only_spelt_otherwise_is_no_difference(differences):
    own = [
        "name=pi",
        "plant.driver=law.py:B",
        "plant.options.port=3",
        "safety.watchdog=1",
        "realtime.priority=5",
    ]
    own += ["network.keys=elsewhere", "radio.actuator_port=COM3", "control.options.password=other"]
    spelt = ["control.law=copy/renamed.py:A", "control.options.kp=6.0", "emulator.delay=0", "control.R=[[2]]"]
    here = ["emulator.trace=log.csv", "control.R=2.0", "plant.B=[1, 1, 1]", "control.phi=0"]
    assert differences(here, [*here, *own, *spelt, "emulator.trace=copy/log.csv"]) == ""


def test_the_start_is_shared_only_if_the_controller_predicts_from_it(differences):
    lossy = ["sensor_channel.loss=0.1"]
    assert differences([], ["plant.x0=7"]) == "" and "plant.x0" in differences(lossy, [*lossy, "plant.x0=7"])


def test_traces_of_one_name_are_compared_where_both_hosts_have_the_file(differences, tmp_path):
    (tmp_path / "log.csv").write_text("1\n0\n")
    here, there = ["emulator.trace=log.csv"], ["emulator.trace=copy/log.csv"]
    assert differences(here, there) == differences(there, here) == ""
    (tmp_path / "copy/log.csv").write_text("1\n1\n")
    assert re.findall(r"\w+\.\w+", differences(here, there)) == ["emulator.trace"]


def test_only_a_name_that_is_stated_names_the_rig(tmp_path):
    (tmp_path / "left.toml").write_text('base = "paper"\nname = "left"')
    (tmp_path / "pi.toml").write_text('base = "left.toml"')
    names = [stated_name(each, []) for each in (tmp_path / "left.toml", tmp_path / "pi.toml", TWO_INPUTS)]
    assert names == ["left", "left", None] and stated_name(TWO_INPUTS, ["name=a", "control.Q[0]=1"]) == "a"


def test_many_options_still_fit_in_a_message(differences):
    many = [f"control.options.k{index}={index}" for index in range(300)]
    assert differences(many, many) == "" and differences(many, many[1:]) == "control.options differs"


def test_a_controller_that_comes_back_changed_is_not_passed_on_and_the_actuator_hears_why():
    link = Emulator(plan_for(TWO_INPUTS))
    right, wrong = (
        Membership(plan_for(TWO_INPUTS, *each), Role.CONTROLLER).digest(RUN) for each in ([], ["lead=0.03"])
    )
    link.handle(Hello(RUN, Role.ACTUATOR, False, False, 1, 1, link.membership.terms), 0)
    assert [peer for peer, _ in link.handle(wrong, 0)] == [Role.CONTROLLER, Role.ACTUATOR]
    assert not link.handle(Command(RUN, 0, 0, (1.0, 1.0)), 0) and not link.membership.refusal
    assert not link.handle(right, 0) and link.handle(Command(RUN, 1, 0, (1.0, 1.0)), 0)


@contextlib.contextmanager
def listening_too_late(digest, peer):
    """The port that has sent this digest, and the inbox that only then began to listen."""
    (port,) = free_ports(1)
    sender = ZmqPort(load(TWO_INPUTS).settings, digest.role, FREE_PORT, print)
    sender.connect({peer: f"tcp://127.0.0.1:{port}"})
    sender.send(peer, digest)
    with contextlib.closing(sender), zmq.Context() as context, context.socket(zmq.PULL) as inbox:
        inbox.bind(f"tcp://127.0.0.1:{port}")
        yield sender, inbox


def test_nothing_overtakes_a_digest_that_found_nobody_listening():
    digest = Digest(RUN, Role.CONTROLLER, (5,))
    with listening_too_late(digest, Role.EMULATOR) as (sender, inbox):
        wait_for(lambda: sender.send(Role.EMULATOR, Stop(RUN)) or inbox.poll(0))
        assert [decode(inbox.recv()) for _ in range(2)] == [digest, Stop(RUN)]


def test_a_digest_reaches_a_late_listener_although_nothing_more_is_sent():
    digest = Digest(RUN, Role.EMULATOR, (5,))
    with listening_too_late(digest, Role.CONTROLLER) as (sender, inbox):
        wait_for(lambda: sender.receive(0) or inbox.poll(0))
        assert decode(inbox.recv()) == digest


def refused(odd_one, setting, fadeloop):
    common = [*tank(law="Law"), *free_network(), *sets("control.options.kp=1"), "--yes", "--out", "run"]
    nodes = {
        role: fadeloop.start("node", role, *common, *sets(*[setting] * (role == odd_one)))
        for role in ("actuator", "controller", "emulator")
    }
    for role in ("actuator", odd_one):
        code, _, err = fadeloop.finish(nodes[role])
        assert code == 2 and setting.partition("=")[0] in err, err
    assert not {"run", "writes.log"} & {path.name for path in fadeloop.folder.iterdir()}


def test_the_actuator_and_the_odd_one_name_the_difference_and_nothing_moves(tmp_path):
    cases = {"controller": "control.options.kp=2", "emulator": "channel.loss=0.5"}
    side_by_side(tmp_path, FILES, {role: partial(refused, role, setting) for role, setting in cases.items()})


def test_a_controller_that_waits_for_samples_by_cable_is_named_on_a_round_trip(differences):
    assert not differences(["channel.round_trip=false"], [])
    bench = Bench(plan_for(TWO_INPUTS, "channel.round_trip=true"))
    bench.cores[Role.CONTROLLER] = Controller(plan_for(TWO_INPUTS))
    with pytest.raises(InputError, match=r"controller.*round_trip"):
        bench.run()
