"""`radio survey` and `radio scan`, on the radios that this host has."""

import contextlib
import csv
import json
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import NamedTuple, TypeAlias

from channel_emulator.carrier.group import CarrierGroup
from channel_emulator.carrier.interface import SIDES
from channel_emulator.carrier.kinds import link_kind
from channel_emulator.radio.scan import ChannelNoise, loudest, scan
from channel_emulator.radio.serial_radio import SerialRadio
from channel_emulator.survey.ends import SurveyListener, SurveySender
from channel_emulator.survey.file_format import SurveyRow, scenario_beside
from channel_emulator.survey.losses import LossCount
from channel_emulator.survey.round_trips import TripAnswerer, TripTimer
from fadeloop.launch.sides import sides_to_open
from runtime.errors import FadeloopError, InputError
from runtime.files.writing import replacing, write_json
from runtime.host.requests import requests_from_signals
from runtime.scenario.radio_table import pairs_of
from runtime.scenario.scenario import Scenario
from runtime.scenario.secrets import without_secrets
from runtime.scenario.settings import RadioSettings

_Listener: TypeAlias = SurveyListener | TripTimer
_Sender: TypeAlias = SurveySender | TripAnswerer
USUAL_SECONDS = 600.0  # of a survey
_FIRST_PACKET_TIMEOUT = 20.0
_SHOW_EVERY = 0.25  # seconds


class SurveyResult(NamedTuple):
    """A finished survey's counts. `delivered` and `out` are of the file, so a side that only sends has neither."""

    packets: int
    delivered: int | None
    out: str | None
    commands: LossCount
    replies: LossCount
    pairs: Sequence[LossCount] = ()  # the commands of each of several, on the actuator's side


class SurveyProgress(NamedTuple):
    """A survey under way. Its times are in seconds, and `total` is 0 until the other side has been heard."""

    done: float
    total: float
    commands: LossCount
    replies: LossCount
    pairs: Sequence[LossCount] = ()  # the commands of each of several, on the actuator's side


def run_scan(
    scenario: Scenario, duration: float, warn: Callable[[str], None]
) -> dict[str, dict[int, ChannelNoise]]:
    """The noise at each side that has a port, measured at the same time."""
    pairs, requests = pairs_of(scenario.settings), requests_from_signals()

    def at(side: str, settings: RadioSettings) -> dict[int, ChannelNoise]:
        try:
            with contextlib.closing(SerialRadio(settings, SIDES[side], warn)) as radio:
                end = time.perf_counter() + duration
                return scan(radio.line, lambda: not requests.ending and time.perf_counter() < end)
        except BaseException as error:
            if isinstance(error, InputError) and scenario.settings.radio.allow_missing and len(pairs) > 1:
                warn(f"{error} The scan goes on without it.")
                return {}
            requests.end("the other radio failed")
            if isinstance(error, OSError):
                raise FadeloopError(
                    f"the {side}'s radio went away during the scan. Check its cable."
                ) from None
            raise

    sides = link_kind(scenario.settings).sides_here() or ["controller"]
    with ThreadPoolExecutor(len(sides) * len(pairs)) as pool:
        scans = {side: [pool.submit(at, side, pair) for pair in pairs] for side in sides}
        while wait([each for radios in scans.values() for each in radios], _SHOW_EVERY).not_done:
            pass  # Windows handles Ctrl-C only between waits
    heard = {side: [each.result() for each in radios if each.result()] for side, radios in scans.items()}
    if len(pairs) > 1 and not all(heard.values()):
        raise InputError("no radio of one side answers. `fadeloop radio check` says why.")
    return {side: loudest(radios or [{}]) for side, radios in heard.items()}


def run_survey(
    scenario: Scenario,
    count: int | None,
    out: Path,
    side: str | None,
    warn: Callable[[str], None],
    show: Callable[[SurveyProgress], None],
    *,
    round_trip: bool,
) -> SurveyResult:
    """Send `count` packets, record them, or both. `side` is "controller", "actuator" or None for all that are here."""
    (sides, options), pairs = sides_to_open(scenario, side), pairs_of(scenario.settings)
    if "actuator" in sides and out.exists():
        raise InputError(f"{out}: already exists, and a survey is never overwritten. Choose another --out.")
    requests, usual = requests_from_signals(), count or max(round(USUAL_SECONDS / scenario.period), 1)
    with contextlib.ExitStack() as stack:

        def opened(name: str) -> tuple[CarrierGroup, Scenario, bytes]:
            group = CarrierGroup(pairs, SIDES[name], warn, options)
            return stack.enter_context(contextlib.closing(group)), scenario, options.key

        listener: _Listener | None = None
        sender: _Sender | None = None
        if "actuator" in sides:
            ours = opened("actuator")
            listener = TripTimer(*ours, count, usual) if round_trip else SurveyListener(*ours)
        if "controller" in sides:
            ours = opened("controller")
            sender = TripAnswerer(*ours, count) if round_trip else SurveySender(*ours, usual)
        stack.enter_context(_repeating(lambda: show(_progress(sender, listener))))
        pool = stack.enter_context(ThreadPoolExecutor())
        stack.callback(requests.end, "the survey is over")
        if listener is None:
            assert sender
            sender.serve(requests)
            _warn_of_untold(sender, "the actuator's side and its file", warn)
            return SurveyResult(sender.sent, None, None, sender.commands, sender.replies)
        sending = pool.submit(sender.serve, requests) if sender else None
        timeout = min(_FIRST_PACKET_TIMEOUT, usual * scenario.period) + 2 * scenario.period + 2
        version = _record(listener.rows(requests, time.perf_counter() + timeout if sender else math.inf), out)
    if version is None:
        raise FadeloopError(
            f"no packet arrived. Both sides must run `radio survey`. {link_kind(scenario.settings).if_silent}"
        )
    if sending:
        sending.result()
    if isinstance(listener, SurveyListener):
        _settle_failed_sends(listener, sender, out, warn)
    elif stalled := listener.commands.failed * scenario.period:
        warn(
            f"this computer stalled for {stalled:.3g} s in all. The survey is blind there, and may have missed outages."
        )
    described = {"format": version, "kind": "survey", "scenario": without_secrets(scenario.document())}
    write_json(scenario_beside(out), described)
    _, _, commands, replies, own = _progress(sender, listener)
    return SurveyResult(commands.packets, commands.delivered, str(out), commands, replies, own)


def _settle_failed_sends(
    listener: SurveyListener, sender: _Sender | None, out: Path, warn: Callable[[str], None]
) -> None:
    if isinstance(sender, SurveySender):  # on one host, no notice needs to get through
        listener.learn_failures(sender.failures.ours)
        sender.learn_failures(listener.failures.ours)
    else:
        _warn_of_untold(listener, "the controller's side", warn)
    if listener.commands.failed:
        _correct(out, listener.corrected)


def _warn_of_untold(end: _Sender | _Listener, other: str, warn: Callable[[str], None]) -> None:
    if isinstance(end, SurveySender | SurveyListener) and (untold := end.failures.unconfirmed):
        warn(f"the notice of {untold} failed sends was never confirmed, so {other} may count them as lost.")


def _progress(sender: _Sender | None, listener: _Listener | None) -> SurveyProgress:
    """The survey so far. Each direction is counted by its receiver if that is here, or else as that last reported."""
    own = [pair.tally for pair in listener.pairs] if listener else []
    if sender:
        commands = (listener or sender).commands
        return SurveyProgress(
            sender.sent * sender.period, sender.count * sender.period, commands, sender.replies, own
        )
    assert listener
    done = listener.commands.packets + listener.commands.failed
    return SurveyProgress(
        done * listener.period, listener.count * listener.period, listener.commands, listener.replies, own
    )


@contextlib.contextmanager
def _repeating(action: Callable[[], None]) -> Iterator[None]:
    """Repeat an action while the block lasts, on its own thread, so that a slow terminal delays no packet."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(_SHOW_EVERY):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def _correct(out: Path, corrected: Callable[[SurveyRow], SurveyRow]) -> None:
    """Rewrite the file with late notices of failed sends. Rows were written as they came, to survive a crash."""
    with replacing(out) as draft, out.open(newline="") as old, draft.open("w", newline="") as new:
        rows, writer = csv.reader(old), csv.writer(new, lineterminator="\n")
        writer.writerow(next(rows))
        for cells in rows:
            writer.writerow(
                corrected(SurveyRow.of([json.loads(cell or "null") for cell in cells])).columns().values()
            )


def _record(rows: Iterator[SurveyRow], out: Path) -> int | None:
    """Write the rows as they come, and give their format. With no row, there is no file and no format."""
    version = None
    try:
        with out.open("x", newline="", buffering=1) as file:
            writer = csv.writer(file, lineterminator="\n")
            for row in rows:
                cells = row.columns()
                writer.writerows([cells.values()] if version else [cells, cells.values()])
                version = row.format
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Choose another --out.") from None
    if version is None:
        out.unlink()
    return version
