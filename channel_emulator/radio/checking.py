"""`radio check`: tests a set of radios. It ends with a run's own bring-up, so radios that pass will run."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from channel_emulator.radio.airtime import S1_BAUD
from channel_emulator.radio.connectivity import levels_heard, reach_problem, reach_warning
from channel_emulator.radio.diagnosis import PortDiagnosis, configure_xbee, gone_text, identify, judged
from channel_emulator.radio.serial_radio import SerialRadio
from channel_emulator.radio.stale_settings import named
from channel_emulator.radio.xbee import XBee
from runtime.errors import InputError
from runtime.scenario.settings import RadioSettings
from runtime.transport.messages import Role


def check_radios(
    ports: Mapping[str, RadioSettings], say: Callable[[str], None], *, configure: bool
) -> list[PortDiagnosis]:
    """A diagnosis for each port, against its pair's settings. Only `configure` saves anything, in an XBee."""
    diagnoses = []
    for path in ports:
        say(f"Asking {path}. If it is silent, this takes a quarter of a minute.")
        diagnoses.append(identify(path, ports[path]))
    if configure and diagnoses:
        # A scenario has one rate for both ends, so one S1 slows both.
        baud = ports[diagnoses[0].port].baud or (
            S1_BAUD if any(found.is_s1 for found in diagnoses) else XBee.default_baud
        )
        diagnoses = [_configured(found, baud, say) for found in diagnoses]
    return [_brought_up(judged(found, ports[found.port]), ports[found.port], say) for found in diagnoses]


def check_reach(pairs: Sequence[RadioSettings], say: Callable[[str], None], *, both_here: bool) -> list[str]:
    """The problems of several pairs of good radios, from test frames over the air. Both ends must be here."""
    ports = [port for pair in pairs for port in (pair.controller_port, pair.actuator_port) if port]
    if len({os.path.realpath(port) for port in ports}) < 2 * len(pairs) or not (
        both_here and pairs[0].carrier.is_real
    ):
        say("note: only one end's radios are here, so the pairs are tried over the air when a run starts.")
        return []
    problems = []
    for number in range(len(pairs)):
        say(f"Sending test frames from pair {number}.")
        heard = levels_heard(pairs, number, lambda text: None)  # each radio's warnings have just been given
        problems.append(reach_problem(pairs, number, heard))
        if warning := reach_warning(pairs, number, heard):
            say(f"warning: {warning}")
    return list(filter(None, problems))


def _configured(found: PortDiagnosis, baud: int, say: Callable[[str], None]) -> PortDiagnosis:
    if found.family != "xbee" or found.problems:
        return found
    try:
        configure_xbee(found, baud)
    except InputError as error:
        return replace(found, problems=(str(error),))
    cleared = f", with {named(found.left_on)} off" if found.left_on else ""
    say(f"{found.port}: saved API mode 2 and {baud} baud{cleared}.")
    return identify(found.port, RadioSettings(family="xbee", baud=baud))


def _brought_up(found: PortDiagnosis, wanted: RadioSettings, say: Callable[[str], None]) -> PortDiagnosis:
    if found.problems:
        return found
    as_found = {"family": found.family, "baud": found.baud, "flow_control": found.flow_control}
    settings = wanted.model_copy(update={**as_found, "actuator_port": found.port, "controller_port": None})
    try:
        SerialRadio(settings, Role.ACTUATOR_BRIDGE, lambda text: say(f"warning: {text}")).close()
    except InputError as error:
        return replace(found, problems=(str(error),))
    except OSError:
        return replace(found, problems=(gone_text(found.port),))
    return found
