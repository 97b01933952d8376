"""`ampfit record --knob`: a plan of settings, from the options to the command that fits its takes."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ampfit.audio.signal import Samples
from ampfit.audio.soundcard import Route
from ampfit.capture.knobs.record.folder import TakeFolder
from ampfit.capture.knobs.record.typed import typed_knobs, typed_setting
from ampfit.capture.record.signal import (
    MIN_SETTING_SECONDS,
    SETTING_SECONDS,
    passages,
    setting_signal,
    signal_from_file,
)
from ampfit.capture.record.take import open_card
from ampfit.cli.knobs.prompts import Prompts, Quit, say
from ampfit.config.knobs import Setting, listed
from ampfit.config.overrides import as_value
from ampfit.config.shell import command_line
from ampfit.errors import AudioError, ConfigError
from ampfit.text import counted

FEWEST_TAKES, TAKES_PER_KNOB = 12, 4
BETWEEN_SECONDS, OPENING_SECONDS = 15, 60  # guesses: turning the knobs, and setting the level


@dataclass(frozen=True)
class Plan:
    recorded: TakeFolder
    by_hand: list[Setting]
    count: int
    seconds: float

    @property
    def left(self) -> int:
        return len(self.recorded.still_to_record(self.by_hand, self.count))


def open_plan(
    folder: str | None, knobs: Sequence[str], settings: Sequence[str], count: int | None,
    seconds: float | None, level_dbfs: float | None, default_dbfs: float,
) -> Plan:  # fmt: skip
    """Checks every option, before a sound card is opened."""
    if folder is None:
        raise ConfigError("Name a folder for the takes, as in `ampfit record my_pedal --knob gain=0:10`.")
    if seconds is not None and seconds < MIN_SETTING_SECONDS:
        raise ConfigError(f"Each setting needs at least {MIN_SETTING_SECONDS:g} s. Raise --seconds.")
    recorded = TakeFolder(Path(folder), typed_knobs(knobs), level_dbfs, default_dbfs)
    by_hand: list[Setting] = [typed_setting(recorded.knobs, text) for text in settings]
    usual = max(FEWEST_TAKES, TAKES_PER_KNOB * len(recorded.knobs))
    return Plan(recorded, by_hand, count or (0 if by_hand else usual), seconds or SETTING_SECONDS)


def record_plan(route: Route, plan: Plan, dry: Path | None) -> None:
    recorded, takes, seconds = plan.recorded, plan.left, plan.seconds
    signal = _signals(dry, seconds, route.sample_rate, recorded.level_dbfs)
    minutes = round((OPENING_SECONDS + takes * (seconds + BETWEEN_SECONDS)) / 60)
    say(f"Knobs: {listed(recorded.knobs)}.")
    say(f"Recording on {route}. Sending peaks of {recorded.level_dbfs:g} dBFS.")
    say(
        f"{counted(takes, 'more take' if recorded.rows else 'take')} of {seconds:g} s: about "
        f"{counted(minutes, 'minute')}, with the turning of the knobs. Stop at any time: the same command "
        f"carries on. To use another value than the one shown, type it: {recorded.knobs[0].name}=VALUE."
    )
    with suppress(Quit), open_card(route) as card:
        Prompts(card, recorded, signal).run(plan.by_hand, plan.count)


def print_summary(plan: Plan, workspace: Path, gear: Mapping[str, str]) -> None:
    recorded, left = plan.recorded, plan.left
    if not recorded.rows:
        return say("\nNothing was recorded.")
    more = f"The same command records the other {left}." if left else "A higher --count adds more."
    say(f"\n{recorded.table} lists {counted(len(recorded.rows), 'take')}. {more}")
    if len(recorded.rows) > 1:
        where = [] if workspace == Path() else ["--workspace", workspace]
        notes = (f"gear.{key}={as_value(value)}" for key, value in gear.items())
        print(f"Train on them: ampfit fit {command_line('--settings', recorded.table, *where, *notes)}")


def _signals(dry: Path | None, seconds: float, rate: int, peak_dbfs: float) -> Callable[[int], Samples]:
    if dry is None:
        return lambda number: setting_signal(number, seconds, rate, peak_dbfs)
    if not (playing := passages(signal_from_file(dry, rate, peak_dbfs), seconds, rate)):
        raise AudioError(f"{dry}: has no {seconds:g} s of steady playing. Use another, or fewer --seconds.")
    say(f"{dry} has playing for {counted(len(playing), 'take')}. Further ones go through it again.")
    return lambda number: setting_signal(
        number, seconds, rate, peak_dbfs, playing[(number - 1) % len(playing)]
    )
