"""A controller written from docs/protocol.md with struct and pyzmq, serving the real nodes."""

import os
import struct
import time

import numpy as np
import zmq

from tests.release.surface import PAPER, pinned
from tests.support.processes import TIMEOUT, free_ports, sets

HELLO, SAMPLE, COMMAND, FRAME, ACK, IDLE, STOP = range(1, 8)
HEADER = "<BBQq"
# After the header: the fixed fields, and the type of the vector that ends the message.
BODIES = {
    HELLO: ("BBBIQBBBdd", "f"),
    SAMPLE: ("q", "d"),
    COMMAND: ("B", "d"),
    FRAME: ("BBd", "d"),
    ACK: ("BB", ""),
    IDLE: ("", ""),
    STOP: ("", ""),
}
RUN_ID, PID = slice(2, 10), slice(21, 25)
CONTROLLER_ROLE, UNKNOWN_STATE = 1, 255
LOST_ACKS = sets("emulator.ack_loss=0.1")  # so that idle is sent too


def unpack(data):
    fields, item = BODIES[data[1]]
    layout = HEADER + fields
    if item:
        layout += item * ((len(data) - struct.calcsize(layout)) // struct.calcsize(item))
    return struct.unpack(layout, data)


def masked(data):
    """The message with zeros for what differs from run to run."""
    data = bytearray(data)
    data[RUN_ID] = bytes(8)
    if data[1] == HELLO:
        data[PID] = bytes(4)
    return bytes(data)


class Controller:
    def __init__(self, gains):
        self.gains = np.array(gains)
        self.copies_heard = set()
        self.theta, self.acknowledged, self.sample = 0, -1, None

    def reply(self, data):
        _, kind, run, tick, *body = unpack(data)
        if kind == HELLO:
            _, relayed, lockstep, _, *terms = body
            self.copies_heard.add(relayed)
            if len(self.copies_heard) == 2:
                layout = HEADER + BODIES[HELLO][0] + "f" * len(terms[6:])
                return struct.pack(
                    layout, 1, HELLO, run, 0, CONTROLLER_ROLE, 0, lockstep, os.getpid(), *terms
                )
        elif kind == SAMPLE:
            self.sample = tick, body[0], body[1:]
        elif kind in (ACK, IDLE):
            self.acknowledged = tick
            if kind == ACK and body[1] != UNKNOWN_STATE:
                self.theta = body[1]
        # A sample can overtake the last acknowledgement, which comes by way of the link.
        if self.sample and self.sample[1] <= self.acknowledged:
            (tick, _, x), self.sample = self.sample, None
            u = self.gains[self.theta] @ x
            return struct.pack(f"{HEADER}B{len(u)}d", 1, COMMAND, run, tick, self.theta, *u)
        return None


def serve(fadeloop):
    """Serve a seeded run: the masked messages that the controller and the actuator got, by receiver and kind."""
    received = {}
    with zmq.Context() as context:
        try:
            for receiver, data in _exchange(fadeloop, context):
                received.setdefault(f"{receiver} {data[1]}", []).append(masked(data))
        finally:
            context.destroy(linger=0)
    # Hellos repeat until they are answered. Stop comes by two paths, and only the first is awaited.
    return {
        stream: sorted(set(messages)) if messages[0][1] in (HELLO, STOP) else messages
        for stream, messages in received.items()
    }


def _exchange(fadeloop, context):
    inbox, tap = context.socket(zmq.PULL), context.socket(zmq.PULL)
    own_port, tap_port = (each.bind_to_random_port("tcp://127.0.0.1") for each in (inbox, tap))
    actuator_port, emulator_port = free_ports(2)
    to_actuator, to_link = context.socket(zmq.PUSH), context.socket(zmq.PUSH)
    to_actuator.connect(f"tcp://127.0.0.1:{actuator_port}")
    to_link.connect(f"tcp://127.0.0.1:{emulator_port}")

    def start(role, actuator, *flags):
        ports = {"actuator": actuator, "controller": own_port, "emulator": emulator_port}
        network = sets(*(f"network.{name}=tcp://127.0.0.1:{port}" for name, port in ports.items()))
        return fadeloop.start("node", role, PAPER, *network, *LOST_ACKS, *flags)

    # The emulator reaches the actuator through the tap, which shows the frames too.
    nodes = [
        start("emulator", tap_port),
        start("actuator", actuator_port, "--fast", "--seed", 7, "--duration", 3, "--out", "served"),
    ]
    controller = Controller(pinned("gains")["paper"])
    give_up, stopped, last_sample = time.monotonic() + TIMEOUT, False, -1
    while not (stopped and controller.acknowledged >= last_sample):
        assert time.monotonic() < give_up, "gave up waiting for the run to stop"
        for node in nodes:
            assert not node.poll(), node.communicate()
        for socket in zmq.select([inbox, tap], [], [], 0.1)[0]:
            data = socket.recv()
            if socket is tap:
                to_actuator.send(data)
                yield "actuator", data
                continue
            yield "controller", data
            stopped |= data[1] == STOP
            if data[1] == SAMPLE:
                last_sample = unpack(data)[3]
            if reply := controller.reply(data):
                to_link.send(reply)
    assert [fadeloop.finish(node)[0] for node in nodes] == [0, 0]
