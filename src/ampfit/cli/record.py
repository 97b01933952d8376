"""`ampfit record`: capture a device through a sound card."""

import os
import re
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ampfit.api.fitting import check
from ampfit.audio.files import write_audio
from ampfit.audio.signal import Samples
from ampfit.audio.soundcard import Route, choose_route
from ampfit.capture.findings import clock
from ampfit.capture.record.signal import DEFAULT_SECONDS, FILE_LEVEL_DBFS, capture_signal, signal_from_file
from ampfit.capture.record.take import TAIL_SECONDS, TakeFiles, next_take, open_card, record_take, rehearse
from ampfit.cli.check import print_check
from ampfit.cli.knobs.record import open_plan, print_summary, record_plan
from ampfit.cli.meters import CLIP_DBFS, DeviceName, Driver, ListDevices, OutputDeviceName, dbfs, watching
from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.cli.playing import number, warn
from ampfit.config.base import parse
from ampfit.config.export import GearSettings
from ampfit.config.names import check_name
from ampfit.config.shell import command_line
from ampfit.errors import AudioError, ConfigError
from ampfit.terminal import Terminal
from ampfit.workspace.creation import open_or_create
from ampfit.workspace.fit import add_capture
from ampfit.workspace.layout import is_workspace
from ampfit.workspace.migration import open_workspace
from ampfit.workspace.params import read_params

SAFE_LEVEL_DBFS = -18.0
LONGEST_SECONDS, MOST_TAKES = 3600, 200
GEAR, PLAN = "Notes on the gear", "A device with knobs"
_SECONDS_HELP = (
    "By default 120 for the capture signal, all of --dry, until Ctrl-C with two inputs, "
    "and 20 for each setting with --knob."
)


def command(
    name: Annotated[
        str | None,
        typer.Argument(help="The capture. A name in use gets another take. With --knob, a folder."),
    ] = None,
    workspace: WorkspaceOption = HERE,
    dry: Annotated[
        Path | None, typer.Option(help="Send this file instead of ampfit's capture signal.")
    ] = None,
    level: Annotated[
        float | None, number(-60, 0, "DBFS", "The peak of what is sent: by default -18.")
    ] = None,
    seconds: Annotated[float | None, number(1, LONGEST_SECONDS, "S", _SECONDS_HELP)] = None,
    meter: Annotated[bool, typer.Option("--meter", help="Play and show levels, but record nothing.")] = False,
    write_signal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the capture signal, to reamp in a DAW, and stop."),
    ] = None,
    list_devices: ListDevices = False,
    device: DeviceName = None,
    output_device: OutputDeviceName = None,
    driver: Driver = None,
    send_channel: Annotated[int, typer.Option(min=1, metavar="N", help="The output to the device.")] = 1,
    wet_channel: Annotated[
        int, typer.Option(min=1, metavar="N", help="The input from the device or microphone.")
    ] = 1,
    dry_channel: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Send nothing, and record this input as the dry signal."),
    ] = None,
    sample_rate: Annotated[
        int, typer.Option(min=16000, max=192000, metavar="HZ", help="A card that refuses it runs at its own.")
    ] = 48000,
    knob: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=RANGE",
            help="Record a plan of settings. One for each knob or switch: gain=0:10, gain=7:00-5:00, "
            "gain=low,mid,high or bright=off,on.",
            rich_help_panel=PLAN,
        ),
    ] = None,
    count: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=MOST_TAKES,
            metavar="N",
            help="The takes that the table is to have. By default 12, or 4 for each knob if that is more.",
            rich_help_panel=PLAN,
        ),
    ] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT",
            help='A setting of your own to add, such as "gain=7 bright=on".',
            rich_help_panel=PLAN,
        ),
    ] = None,
    make: Annotated[str | None, typer.Option(help="Such as Boss.", rich_help_panel=GEAR)] = None,
    model: Annotated[str | None, typer.Option(help="Such as DS-1.", rich_help_panel=GEAR)] = None,
    gear_type: Annotated[
        str | None, typer.Option("--type", help="Such as pedal, amp or amp_cab.", rich_help_panel=GEAR)
    ] = None,
    knobs: Annotated[str | None, typer.Option(help='Such as "tone 5, dist 7".', rich_help_panel=GEAR)] = None,
    notes: Annotated[str | None, typer.Option(help="Anything else.", rich_help_panel=GEAR)] = None,
) -> None:
    """Record a take through a sound card, check it, and add it to the workspace.

    With --knob, record one at each of many settings, and write the table that `ampfit fit --settings` reads.
    """
    has_plan = bool(knob or count or setting)
    if has_plan and (write_signal or dry_channel):
        raise ConfigError(
            "A plan of settings sends its own signal, so leave out --write-signal and --dry-channel. "
            "For takes made another way, write the table yourself: see `ampfit fit --help`."
        )
    if write_signal:
        return _write_signal(write_signal, seconds, sample_rate, FILE_LEVEL_DBFS if level is None else level)

    if dry_channel and (dry or level is not None):
        raise ConfigError("--dry-channel records two inputs and sends nothing. Leave out --dry and --level.")
    if dry_channel == wet_channel:
        raise ConfigError(f"Dry and wet are both input {wet_channel}. Name the other one with --wet-channel.")
    typed = {"make": make, "model": model, "type": gear_type, "knobs": knobs, "notes": notes}
    gear = {key: value for key, value in typed.items() if value is not None}
    _check_gear(gear)
    inputs, outputs = ((dry_channel, wet_channel), ()) if dry_channel else ((wet_channel,), (send_channel,))
    choose = partial(choose_route, device, output_device, inputs, outputs, sample_rate, driver)
    is_begun = name and not dry_channel and Path(name, "record.json").is_file()
    if (has_plan or is_begun) and not meter:
        plan = open_plan(name, knob or [], setting or [], count, seconds, level, SAFE_LEVEL_DBFS)
        try:
            if plan.left:
                record_plan(choose(), plan, dry)
        except KeyboardInterrupt:
            print()
            print_summary(plan, workspace, gear)
            raise
        return print_summary(plan, workspace, gear)
    take = None if meter else _plan_take(workspace, name, gear)
    route = choose()
    level = SAFE_LEVEL_DBFS if level is None else level
    send = None if dry_channel else _signal(dry, seconds, route.sample_rate, level)
    if take is not None:
        open_or_create(workspace, Terminal())
    sending = "" if send is None else f" Sending peaks of {level:g} dBFS."
    print(f"{'Metering' if take is None else 'Recording'} on {route}.{sending} Ctrl-C stops.")
    if take is None:
        with watching(_labels(send), None) as watch, open_card(route) as card:
            return rehearse(card, send, watch)
    _record(route, send, seconds, take)
    _check_and_add(workspace, take, gear)


def _labels(send: Samples | None) -> list[str]:
    return ["dry", "wet"] if send is None else ["wet", "send"]


def _write_signal(path: Path, seconds: float | None, sample_rate: int, peak_dbfs: float) -> None:

    if os.path.lexists(path):  # a DAW project may use it, which `refuse_overwriting` cannot know
        raise AudioError(f"{path}: exists, and a take may have been made from it. Choose another name.")
    write_audio(path, _signal(None, seconds, sample_rate, peak_dbfs), sample_rate, "PCM_24")
    print(f"Wrote {path}, with peaks of {peak_dbfs:g} dBFS. Turn the send down before you first play it.")
    print(f"Record what the device makes of it, then run: ampfit check {command_line(path)} WET.wav")


def _signal(dry: Path | None, seconds: float | None, sample_rate: int, peak_dbfs: float) -> Samples:

    if dry is None:
        return capture_signal(seconds or DEFAULT_SECONDS, sample_rate, peak_dbfs)
    return signal_from_file(dry, sample_rate, peak_dbfs)[: round(seconds * sample_rate) if seconds else None]


def _check_gear(gear: dict[str, str]) -> None:

    parse(GearSettings, gear, "the command line")
    if re.fullmatch(r"[^=]+=[-+\d.]+:[-+\d.]+", gear.get("knobs", "")):
        warn(f"--knobs is only a note. For a plan of settings, write --knob {command_line(gear['knobs'])}.")


def _plan_take(workspace: Path, name: str | None, gear: dict[str, str]) -> TakeFiles:
    """Checks the name and the notes before anything is recorded."""

    if name is None:
        raise ConfigError(
            "Name the capture, as in `ampfit record my_pedal`. To set levels first, use --meter."
        )
    take = next_take(workspace / "recordings" / check_name(name, "capture"))
    if is_workspace(workspace):
        open_workspace(workspace, Terminal())  # brings params.yaml up to date
    captures = read_params(params).captures if (params := workspace / "params.yaml").exists() else {}
    for known, entry in captures.items():
        wet = entry.signals.wet
        is_this = known == name and wet and (workspace / wet).resolve() == (take.folder / "wet").resolve()
        if known.casefold() == name.casefold() and not is_this:
            raise ConfigError(f"params.yaml has a capture '{known}' from other audio. Choose another name.")
        knobs = entry.sections.get("gear", {}).get("knobs")
        if is_this and knobs and gear.get("knobs", str(knobs)) != str(knobs):
            raise ConfigError(
                f"The takes of '{name}' were recorded with the knobs at '{knobs}', and one model holds one "
                "setting. Choose another name, or leave out --knobs if they have not moved."
            )
    return take


def _record(route: Route, send: Samples | None, seconds: float | None, take: TakeFiles) -> None:

    dry, wet = take.unchecked("dry"), take.unchecked("wet")
    expected = seconds if send is None else len(send) / route.sample_rate + TAIL_SECONDS
    try:
        with watching(_labels(send), expected) as watch, open_card(route) as card:
            recorded = record_take(card, send, seconds or LONGEST_SECONDS, dry, wet, watch)
    except AudioError as error:
        raise (
            AudioError(f"{error} What was recorded is in {wet.parent}.") if wet.exists() else error
        ) from None
    if not recorded.seconds:
        raise AudioError("Stopped before any audio arrived, so nothing was recorded.")
    times = recorded.dropout_seconds
    peak_dbfs = dbfs(recorded.wet_peak)
    print(f"Recorded {clock(recorded.seconds)}. Wet peak: {peak_dbfs:.1f} dBFS. Dropouts: {len(times)}.")
    if times:
        listed = ", ".join(list(dict.fromkeys(map(clock, times)))[:8])
        warn(f"the sound card reported dropouts at {listed}. Close other programs, and record again.")
    if peak_dbfs > CLIP_DBFS:
        warn("the wet input reached full scale. Turn its gain down on the interface, and record again.")


def _check_and_add(workspace: Path, take: TakeFiles, gear: dict[str, str]) -> None:

    if not print_check(check(take.unchecked("dry"), take.unchecked("wet"))):
        raise AudioError(
            f"The take is kept in {take.unchecked('wet').parent}, but not added. Record it again."
        )
    take.accept()
    add_capture(
        workspace, take.folder.name, take.folder / "dry", take.folder / "wet", gear or None, Terminal()
    )
    print(f"Added {take.accepted('wet')} to the capture '{take.folder.name}' in {workspace / 'params.yaml'}.")
    fit = [take.folder / "dry", take.folder / "wet", "--workspace", workspace, "--name", take.folder.name]
    print(f"Train on it: ampfit fit {command_line(*fit)}")
