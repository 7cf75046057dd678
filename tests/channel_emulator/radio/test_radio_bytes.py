"""Our bytes, judged by code and recordings that are not ours."""

import aiospinel
import pytest
from digi.xbee.devices import Raw802Device
from digi.xbee.models.address import XBee16BitAddress, XBee64BitAddress
from digi.xbee.models.mode import OperatingMode
from digi.xbee.packets import factory, raw
from digi.xbee.packets.base import XBeePacket
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.dot15d4 import Dot15d4Data, Dot15d4FCS

from channel_emulator.radio.families import protocol_for
from channel_emulator.radio.framing import HdlcParser, XBeeParser, hdlc_frame, xbee_frame
from channel_emulator.radio.protocol import Received, Reset
from channel_emulator.virtual.rcp import VirtualRcp
from runtime.scenario.settings import RadioSettings
from runtime.transport.messages import Role
from tests.support.processes import SAMPLES
from tests.support.radios import CLEAR_AIR, virtual_radios

awkward = st.lists(
    st.sampled_from([0x7E, 0x7D, 0x11, 0x13, 0xF8, 0x5E, 0]) | st.integers(0, 255), min_size=1, max_size=100
).map(bytes)
FRAMINGS = [(XBeeParser, xbee_frame), (HdlcParser, hdlc_frame)]


def protocol(family, side=Role.CONTROLLER_BRIDGE):
    return protocol_for(RadioSettings(family=family), side)


def by_digi(data):
    return factory.build_frame(XBeePacket.unescape_data(bytearray(data)), OperatingMode.API_MODE)


@given(awkward)
def test_digi_builds_the_same_send_frame(payload):
    theirs = raw.TX16Packet(1, XBee16BitAddress.from_hex_string("0002"), 1, bytearray(payload))
    assert protocol("xbee").send(payload) == theirs.output(escaped=True)


@given(awkward, st.integers(1, 120))
def test_we_read_both_of_digis_receive_frames(payload, weakness):
    short = raw.RX16Packet(XBee16BitAddress.from_hex_string("7D11"), weakness, 0, bytearray(payload))
    long = raw.RX64Packet(
        XBee64BitAddress.from_hex_string("0013A20040A1B27E"), weakness, 0, bytearray(payload)
    )
    assert (
        protocol("xbee").feed(bytes(short.output(True) + long.output(True)))
        == [Received(payload, -weakness)] * 2
    )


def test_the_xbee_bring_up_turns_retries_off():
    settings = {
        each.command: bytes(each.parameter)
        for each in (by_digi(step.data) for step in protocol("xbee").bring_up())
    }
    assert (settings["MM"], settings["AP"], settings["CH"], settings["MY"]) == (
        b"\1",
        b"\2",
        b"\x0f",
        b"\0\1",
    )


def test_digis_own_device_class_opens_our_virtual_xbees_and_talks_through_them(tmp_path):
    with virtual_radios(tmp_path, "xbee", CLEAR_AIR) as (pair, _):
        pair.controller.module.settings["MY"] = (
            0xFFFE  # so that the frames are of type 80, on which it does not stall
        )
        sender, receiver = (Raw802Device(str(tmp_path / side), 115200) for side in ("controller", "actuator"))
        try:
            sender.open(), receiver.open()
            sender.send_data_16(receiver.get_16bit_addr(), b"\x7ehello")
            assert receiver.read_data(60).data == b"\x7ehello"
        finally:
            sender.close(), receiver.close()


@given(awkward)
def test_aiospinel_and_scapy_read_our_send_and_the_virtual_rcps_frame(payload):
    ours, radio = protocol("spinel"), VirtualRcp()
    wire = ours.send(payload)
    hdlc = aiospinel.HDLCLiteFrame.from_bytes(wire)
    frame = aiospinel.SpinelFrame.from_bytes(hdlc.data)
    key, value = aiospinel.PropertyID.deserialize(frame.data)
    assert hdlc.serialize() == wire
    assert (frame.command_id, key) == (aiospinel.CommandID.PROP_VALUE_SET, aiospinel.PropertyID.STREAM_RAW)
    assert value[-4:] == bytes([15, 0, 0, 0])  # channel, backoffs, retries, CSMA
    (packet,) = radio.from_host(b"".join(step.data for step in ours.bring_up()) + wire, 0, 0).to_air
    mac = Dot15d4FCS(packet.data)
    assert (mac.fcf_ackreq, mac.dest_panid, mac.dest_addr, mac[Dot15d4Data].src_addr) == (0, 0x1234, 2, 1)
    assert (
        mac.compute_fcs(packet.data[:-2]) == packet.data[-2:]
        and packet.data[9:-2] == payload
        and packet.tries == 1
    )


def recording():
    lines = [line.split() for line in (SAMPLES / "spinel_recording.txt").read_text().splitlines()[1:]]
    return [(int(node), way, *map(bytes.fromhex, data)) for node, way, *data in lines]


def test_the_virtual_rcp_answers_as_openthreads_did():
    def timeless(frame):
        return frame[:-17] + frame[-10:] if frame[2] == 0x71 else frame

    radios, heard = {1: VirtualRcp(), 2: VirtualRcp()}, {1: b"", 2: b""}
    for now, (node, way, payload, *wire) in enumerate(recording()):
        if way == ">":
            assert hdlc_frame(payload) == wire[0]
            output = radios[node].from_host(wire[0], now, -98)
            heard[node] += output.to_host + radios[node].from_host(b"", now + 0.5, -98).to_host
            heard[3 - node] += b"".join(radios[3 - node].from_air(packet, -20) for packet in output.to_air)
    for node in radios:
        expected = [
            timeless(line[2][:-18] + bytes(1) + line[2][-17:] if line[2][2] == 0x71 else line[2])
            for line in recording()
            if line[:2] == (node, "<")
        ]
        assert list(map(timeless, HdlcParser().feed(heard[node]))) == expected


def test_we_read_and_write_the_recorded_frames():
    ours = protocol("spinel")
    events = ours.feed(b"".join(hdlc_frame(line[2]) for line in recording() if line[1] == "<"))
    assert [event for event in events if isinstance(event, Received)][:2] == [
        Received(b"hi", -20),
        Received(bytes.fromhex("7e7d1113f8"), -20),
    ]
    assert isinstance(events[0], Reset)
    ours.send(b"")
    sent = {line[2][1:] for line in recording() if line[1] == ">"}
    assert {
        frame[1:]
        for frame in HdlcParser().feed(b"".join(step.data for step in ours.bring_up()) + ours.send(b"hi"))
    } <= sent


def test_a_bad_frame_passed_up_with_length_0_is_no_packet():
    assert protocol("spinel").feed(hdlc_frame(bytes.fromhex("8006710000ec800000") + bytes(22))) == []


@pytest.mark.parametrize(("parser", "framed"), FRAMINGS)
def test_an_escaped_length_type_id_or_checksum_is_read(parser, framed):
    frames = [
        bytes([kind, byte]) + bytes(size)
        for kind in (0x11, 0x88)
        for byte in range(256)
        for size in (0, 15, 17, 123, 124)
    ]
    assert parser().feed(b"".join(map(framed, frames))) == frames


@pytest.mark.parametrize(("parser", "framed"), FRAMINGS)
@given(
    st.lists(st.tuples(st.binary(max_size=40), awkward, st.integers(0, 30), awkward), max_size=6),
    st.integers(1, 50),
)
def test_good_frames_are_found_after_junk_truncation_and_false_lengths(parser, framed, parts, chunk):
    stream = b"".join(
        junk + framed(cut)[:keep] + b"\x7e\xff\xff" + framed(good) for junk, cut, keep, good in parts
    )
    reader = parser()
    found = iter(
        [frame for at in range(0, len(stream), chunk) for frame in reader.feed(stream[at : at + chunk])]
    )
    assert all(good in found for *_, good in parts)


@pytest.mark.parametrize(("parser", "framed"), FRAMINGS)
def test_endless_junk_takes_no_memory(parser, framed):
    reader = parser()
    reader.feed(b"\x7e\xff\xff")
    for _ in range(300):
        assert reader.feed(b"\x01" * 100) == [] and len(reader.pending or b"") < 2100
    assert reader.feed(framed(b"good")) == [b"good"]


@pytest.mark.parametrize(
    ("family", "framed", "heads"),
    [("xbee", xbee_frame, ["80", "81", "88", "8a"]), ("spinel", hdlc_frame, ["800671", "8f0600", "8106"])],
)
@given(st.data())
def test_a_well_framed_but_senseless_message_raises_nothing(family, framed, heads, data):
    frame = bytes.fromhex(data.draw(st.sampled_from(heads))) + data.draw(st.binary(max_size=20))
    assert len(protocol(family).feed(framed(frame))) <= 1
