"""What `record` and `play` share: choosing a sound card, and watching it run."""

import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

from ampfit.audio.soundcard import Reading, list_devices, offer_asio
from ampfit.config import shell
from ampfit.tables import text_table

FLOOR_DBFS, CLIP_DBFS = -60, -0.1
BAR_CELLS = 30
REFRESH_SECONDS = 0.1
LINE_SECONDS = 5


def print_devices(wanted: bool) -> None:
    if not wanted:
        return
    devices = list_devices()
    rows = (
        [*map(str, (card.index, card.inputs, card.outputs, card.sample_rate)), f"{card.name} ({card.system})"]
        for card in devices
    )
    print(text_table(rows, ("Number", "Inputs", "Outputs", "Hz", "Name"), right=range(4)))
    if shell.WINDOWS and all(card.system != "ASIO" for card in devices):
        print("A name picks the WASAPI entry. For the least delay and every input, add --driver asio.")
    raise typer.Exit


def _load_driver(name: str | None) -> str | None:
    if name and name.casefold() == "asio":
        offer_asio()
    return name


Driver = Annotated[
    str | None,
    typer.Option(
        is_eager=True,  # before --list
        callback=_load_driver,
        help="Only cards under this driver, such as asio, wasapi, mme, alsa or jack.",
    ),
]
ListDevices = Annotated[
    bool, typer.Option("--list", callback=print_devices, help="List the sound cards, and stop.")
]
DeviceName = Annotated[
    str | None,
    typer.Option(help="The sound card: its number or a part of its name. By default the system's."),
]
OutputDeviceName = Annotated[str | None, typer.Option(help="The card for output, if it is another one.")]


def dbfs(peak: float) -> float:
    return 20 * math.log10(max(peak, 1e-6))


@contextmanager
def watching(
    labels: Sequence[str], seconds: float | None, more: Callable[[], list[str]] = list
) -> Iterator[Callable[[Reading], bool]]:
    """Yield a function that shows a reading, and returns False after Ctrl-C.

    `labels` name the inputs, then the output if there is one. A pipe gets a line every few seconds.
    `more` gives plain lines to show below.
    """
    console = Console(highlight=False)
    held, next_line = [0.0] * len(labels), 0.0

    def watch(reading: Reading) -> bool:
        nonlocal held, next_line
        peaks = [*reading.input_peaks, reading.output_peak][: len(labels)]
        held = list(map(max, held, peaks))
        if console.is_terminal:
            bars = map(_bar, labels, peaks, held)
            meters = Text.from_markup("\n".join([*bars, _status(reading, seconds)]))
            live.update(Text("\n").join([meters, *map(Text, more())]), refresh=True)
        elif reading.seconds > next_line:
            levels = (f"{label} {dbfs(peak):.0f} dBFS" for label, peak in zip(labels, held, strict=True))
            print(", ".join([_status(reading, seconds), *levels]), *more(), sep="\n")
            held, next_line = [0.0] * len(labels), reading.seconds + LINE_SECONDS
        time.sleep(REFRESH_SECONDS)
        return not stops

    with _stop_requests() as stops, Live(console=console, auto_refresh=False, transient=True) as live:
        yield watch


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    """Ctrl-C is noted rather than raised, so that it cannot fall in the middle of a write."""
    stops: list[int] = []

    def note(number: int, _frame: object) -> None:
        stops.append(number)
        signal.signal(number, before[number])  # a second one is not made to wait

    before = {int(number): signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in before:
        signal.signal(number, note)
    try:
        yield stops
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _bar(label: str, peak: float, held: float) -> str:
    level = max(dbfs(peak), FLOOR_DBFS)
    cells = min(round(BAR_CELLS * (1 - level / FLOOR_DBFS)), BAR_CELLS)
    colour = "red" if level > CLIP_DBFS else "yellow" if level > -6 else "green"
    clipped = "  [bold red]CLIPPED[/]" if dbfs(held) > CLIP_DBFS else ""
    bar = f"[{colour}]{'#' * cells}[/][dim]{'-' * (BAR_CELLS - cells)}[/]"
    return f"{label:<6} {bar} {level:4.0f} dBFS, highest {dbfs(held):5.1f}{clipped}"


def _status(reading: Reading, seconds: float | None) -> str:
    elapsed = f"{reading.seconds:.0f} s" + (f" of {seconds:.0f}" if seconds else "")
    return f"{elapsed}, load {reading.load:.0%}, dropouts {reading.dropouts}"
