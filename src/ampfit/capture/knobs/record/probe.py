"""Two bursts of noise that are played before each take, and what their return says about the setting.

Takes hold different playing, so settings are compared by their probes.
"""

from dataclasses import dataclass

import numpy as np

from ampfit.audio.signal import Samples
from ampfit.capture.record.signal import noise_burst
from ampfit.capture.spectra import decibels
from ampfit.synth.filters import amplitude

SLOT_SECONDS = 0.7  # one of silence, then one for each burst, which leaves time for the round trip
BURST_SECONDS = 0.35
BURST_LEVELS_DB = (-30.0, 0.0)  # a gain knob shows in the quiet one, even where the loud one is clipped flat
BAND_EDGES_HZ = (60, 150, 300, 500, 800, 1200, 1800, 2700, 4000, 5600, 8000)
AUDIBLE_DB, CLEAR_DB = 10.0, 25.0  # above the noise
SAME_DB = 0.4


@dataclass(frozen=True)
class Probe:
    """The return's level in each band: during the silence, then during each burst."""

    bands_db: list[list[float]]

    @property
    def is_silent(self) -> bool:
        noise, *bursts = np.array(self.bands_db)
        return bool((bursts - noise).max() < AUDIBLE_DB)

    def sounds_like(self, other: "Probe") -> bool:
        changes = self._changes_db(other)
        return len(changes) > 0 and bool(np.abs(changes).max() < SAME_DB)

    def louder_db(self, other: "Probe") -> float:
        """How much louder it is than `other`, in a typical band."""
        changes = self._changes_db(other)
        return float(np.median(changes)) if len(changes) else 0.0

    def _changes_db(self, other: "Probe") -> Samples:
        """In the bands where either stands clear of the noise."""
        these, those = np.array(self.bands_db), np.array(other.bands_db)
        either = np.maximum(these, those)
        return np.asarray((these - those)[1:][either[1:] - either[0] > CLEAR_DB], np.float32)


def probe_signal(sample_rate: int, peak_dbfs: float) -> Samples:
    slots = np.zeros((1 + len(BURST_LEVELS_DB), round(SLOT_SECONDS * sample_rate)), np.float32)
    burst = noise_burst(round(BURST_SECONDS * sample_rate), sample_rate, seed=50)
    for slot, level in zip(slots[1:], BURST_LEVELS_DB, strict=True):
        slot[: len(burst)] = burst * amplitude(peak_dbfs + level)
    return slots.ravel()


def measure_probe(wet: Samples, sample_rate: int) -> Probe:
    """A slot's energy does not depend on where in it the burst arrives, so no latency is needed."""
    slots = wet.astype(np.float64).reshape(1 + len(BURST_LEVELS_DB), -1)
    powers = np.abs(np.fft.rfft(slots, norm="forward")) ** 2
    edges = np.searchsorted(np.fft.rfftfreq(slots.shape[1], 1 / sample_rate), BAND_EDGES_HZ)
    bands = np.add.reduceat(powers, edges.clip(max=powers.shape[1] - 1), axis=1)[:, :-1]
    return Probe(decibels(bands + 1e-14).round(2).tolist())
