"""How much of a capture is playing, and where the long rests are."""

from collections.abc import Iterator, Sequence

import numpy as np

from ampfit.capture.capture import Take
from ampfit.capture.findings import Finding, finding

ENOUGH_SECONDS = 15
_WINDOWS_PER_SECOND = 10
_SHORTEST_WINDOWS = 20
_KEPT_WINDOWS = (5, 2)  # at a rest's start and end, for the device's decay and for its state before a note
_SILENT = 1e-5  # of the playing's power
_LOUDEST_FLOOR = 3e-3


def find_rests(takes: Sequence[Take], sample_rate: int) -> list[tuple[int, int]]:
    """Samples of the takes joined end to end, in which the dry signal is silent but for its own noise."""
    window = sample_rate // _WINDOWS_PER_SECOND
    powers = [
        np.array([take.dry[at : at + window].var() for at in range(0, len(take.dry), window)], np.float64)
        for take in takes
    ]
    every = np.concatenate(powers)
    # The mean power, weighted by power, so that rests do not lower it.
    playing = every @ every / (every.sum() + 1e-300)
    rests, passed = [], 0
    for take, power in zip(takes, powers, strict=True):
        # Soft playing can be as quiet as a pickup's hum, but it is not as steady.
        floor = np.quantile(power, 0.05)
        is_floor = np.mean(power < 1.5 * floor) > 0.1 and floor < _LOUDEST_FLOOR * playing
        quiet = np.flatnonzero(power < max(_SILENT * playing, 2.5 * floor * is_floor))
        for run in np.split(quiet, np.flatnonzero(np.diff(quiet) > 1) + 1):
            if len(run) >= _SHORTEST_WINDOWS:
                start = int(run[0]) + (_KEPT_WINDOWS[0] if run[0] else 0)
                stop = int(run[-1]) + 1 - (_KEPT_WINDOWS[1] if run[-1] + 1 < len(power) else 0)
                rests.append((passed + start * window, passed + min(stop * window, len(take.dry))))
        passed += len(take.dry)
    return rests


def too_little_playing(takes: Sequence[Take], sample_rate: int) -> Iterator[Finding]:
    resting = sum(stop - start for start, stop in find_rests(takes, sample_rate))
    if (seconds := (sum(len(take.dry) for take in takes) - resting) / sample_rate) < ENOUGH_SECONDS:
        message = (
            f"The capture holds only {np.floor(seconds * 10) / 10:g} s of playing. A model would learn these "
            "few notes and not the device, and too little is left to test it on. Record two or three minutes "
            "of varied playing."
        )
        yield finding("little_audio", message)
