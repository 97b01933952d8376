"""Which settings are kept out of training, to show how a model does between the trained ones."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ampfit.audio.listing import AUDIO_SUFFIXES
from ampfit.capture.capture import Capture, Take
from ampfit.capture.knobs.passages import WINDOWS_PER_SECOND
from ampfit.config.capture import LeftOut
from ampfit.config.knobs import Knob, Setting, described, travel
from ampfit.errors import ConfigError
from ampfit.spreadsheets import folded

_FEWEST_SETTINGS, _ONE_IN = 6, 10


def choose_left_out(capture: Capture, held: NDArray[np.bool_], wanted: LeftOut) -> set[int]:
    """Indices into `capture.by_setting`. `held` says which windows of dry playing each setting has."""
    groups = [[capture.takes[index] for index in group] for group in capture.by_setting]
    settings, knobs = [group[0].setting for group in groups], [knob for knob in capture.knobs if knob.width]
    if wanted is None:
        count = max(1, (len(groups) + _ONE_IN // 2) // _ONE_IN) if len(groups) >= _FEWEST_SETTINGS else 0
        return _most_interior(knobs, settings, held, count, is_forced=False)
    if isinstance(wanted, int):
        if len(chosen := _most_interior(knobs, settings, held, wanted, is_forced=True)) < wanted:
            raise ConfigError(
                f"split.left_out is {wanted}, but only {len(chosen)} of the {len(groups)} settings can go "
                "without a knob's end or a switch's position going too. Lower it."
            )
        return chosen
    chosen = {index for entry in wanted for index in _settings_named(entry, knobs, groups)}
    kept = [setting for index, setting in enumerate(settings) if index not in chosen]
    for knob in knobs:
        if len({setting[knob.name] for setting in kept}) < max(2, len(knob.positions)):
            raise ConfigError(
                f"split.left_out leaves too few settings to learn what {knob.name} does. Leave fewer out."
            )
    return chosen


def _most_interior(
    knobs: Sequence[Knob], settings: Sequence[Setting], held: NDArray[np.bool_], count: int, is_forced: bool
) -> set[int]:
    """Unless forced, it takes no setting with a knob at an end, or with much dry audio that no other has."""
    # A knob with only two values has no interior.
    turning = [k for k in knobs if not k.positions and len({setting[k.name] for setting in settings}) > 2]
    off_centre = np.abs(np.array([travel(turning, setting) for setting in settings]) - 0.5)
    # If every setting has its own dry audio, losing the usual amount of it is no reason to keep one.
    usual = np.median((held & (held.sum(axis=0) == 1)).sum(axis=1))
    kept, chosen = list(range(len(settings))), list[int]()

    def is_spare(index: int) -> bool:
        others = [settings[other] for other in kept if other != index]
        ends = ((k.name, value) for k in knobs for value in k.positions or (k.low, k.high))
        return all(
            any(one[name] == end for one in others) for name, end in ends if settings[index][name] == end
        )

    while len(chosen) < count:
        alone = (held & (held[kept].sum(axis=0) == 1)).sum(axis=1)
        is_costly = (alone > 1.5 * usual + WINDOWS_PER_SECOND / 2) | (off_centre == 0.5).any(axis=1)
        ranks = [
            (
                bool(is_costly[index]),
                round(float(np.linalg.norm(off_centre[index])), 6),
                sum(len(settings[index].items() & settings[other].items()) for other in chosen),
                index,
            )
            for index in kept
            if is_forced or not is_costly[index]
        ]
        if (best := next((index for *_, index in sorted(ranks) if is_spare(index)), None)) is None:
            break
        kept.remove(best)
        chosen.append(best)
    return set(chosen)


def _settings_named(
    entry: str | Mapping[str, object], knobs: Sequence[Knob], groups: Sequence[Sequence[Take]]
) -> list[int]:
    """A wet file, a folder of them, or the values of some knobs."""
    if isinstance(entry, str):
        if found := [i for i, group in enumerate(groups) if any(_is_named(entry, take) for take in group)]:
            return found
        values: Mapping[str, object] = dict(re.findall(r"([^=,\s][^=,]*?)\s*=\s*([^\s,]+)", entry))
    else:
        values = entry
    by_name = {folded(knob.name): knob for knob in knobs}
    with suppress(KeyError, ConfigError):
        asked = {(k := by_name[folded(name)]).name: k.checked(value) for name, value in values.items()}
        found = [i for i, group in enumerate(groups) if asked.items() <= group[0].setting.items()]
        if asked and found:
            return found
    example = groups[0][0]
    raise ConfigError(
        f"split.left_out: '{entry}' is none of the takes. Give a wet file, such as {example.file}, or a "
        f"setting that was recorded, such as '{described(example.setting, knobs)}'."
    )


def _is_named(typed: str, take: Take) -> bool:
    entry, file = (_path_key(path) for path in (typed, take.file))
    return folded(typed) == folded(take.name) or entry in file or entry.endswith(file)


def _path_key(path: str) -> str:
    """As /folder/name/, whatever its slashes, case and extension."""
    text = "/".join(step for step in re.split(r"[/\\]", folded(path)) if step not in ("", ".", ".."))
    stem, dot, suffix = text.rpartition(".")
    return f"/{stem if dot + suffix in AUDIO_SUFFIXES else text}/"
