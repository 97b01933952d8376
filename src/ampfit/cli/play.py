"""`ampfit play`: play a model live."""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.audio.soundcard import choose_route, running
from ampfit.cli.knobs.play import Controllers, ListMidi, MidiPort, live_knobs
from ampfit.cli.meters import DeviceName, Driver, ListDevices, OutputDeviceName, watching
from ampfit.cli.playing import (
    MODEL_HELP,
    AsPlayed,
    Cabinet,
    InputGain,
    InputLevel,
    Knobs,
    OutputGain,
    OutputLevel,
    Size,
    TrustCode,
    load_patch,
    number,
    warn,
)
from ampfit.playback.player import LivePlayer


def command(
    model: Annotated[Path, typer.Argument(help=MODEL_HELP)],
    knobs: Knobs = None,
    midi: MidiPort = None,
    controllers: Controllers = None,
    list_midi: ListMidi = False,
    list_devices: ListDevices = False,
    device: DeviceName = None,
    output_device: OutputDeviceName = None,
    driver: Driver = None,
    input_channel: Annotated[int, typer.Option(min=1, metavar="N", help="The guitar's input.")] = 1,
    output_channel: Annotated[
        list[int] | None,
        typer.Option(min=1, metavar="N", help="An output; may be repeated. By default 1 and 2."),
    ] = None,
    block: Annotated[
        int, typer.Option(min=16, max=8192, metavar="SAMPLES", help="Smaller is quicker; larger is safer.")
    ] = 128,
    seconds: Annotated[float | None, number(0, None, "S", "Stop after this long.")] = None,
    cabinet: Cabinet = None,
    input_gain: InputGain = 0.0,
    output_gain: OutputGain = 0.0,
    input_level: InputLevel = None,
    output_level: OutputLevel = None,
    size: Size = 1.0,
    as_played: AsPlayed = None,
    trust_code: TrustCode = False,
) -> None:
    """Play a model live through a sound card, until Ctrl-C. Start with the volume down."""
    patch = load_patch(
        model, cabinet, size, as_played, input_gain, output_gain, trust_code, knobs, input_level, output_level
    )
    outputs = tuple(output_channel) if output_channel else None
    with live_knobs(patch, midi, controllers) as (stream, knob_lines):
        model_rate = patch.model.sample_rate
        route = choose_route(device, output_device, (input_channel,), outputs, model_rate, driver)
        player = LivePlayer(patch, route.sample_rate, stream)
        if player.delay_samples:
            delay_ms = 1000 * player.delay_samples / route.sample_rate
            print(f"The model runs at {model_rate:,} Hz. Resampling adds {delay_ms:.1f} ms of delay.")
        print(f"Playing on {route}. Ctrl-C stops.")
        with (
            watching(["input", "output"], seconds, knob_lines) as watch,
            running(route, player, block) as monitor,
        ):
            while watch(reading := monitor.read()) and (seconds is None or reading.seconds < seconds):
                pass
    dropouts = len(monitor.dropout_seconds)
    print(f"Played {reading.seconds:.0f} s. Dropouts: {dropouts}. Highest load: {monitor.highest_load:.0%}.")
    if dropouts:
        warn(
            f"the sound dropped out. Try --block {2 * block}, close other programs, or play a smaller model."
        )
    if monitor.clipped_samples:
        warn(f"{monitor.clipped_samples:,} output samples were clipped. Lower --output-gain.")
