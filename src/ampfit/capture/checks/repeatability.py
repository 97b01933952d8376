"""How alike the rig answers when the dry signal holds a passage twice, as NAM's standard reamp file does."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from ampfit.audio.signal import Samples
from ampfit.capture.capture import Capture, Take
from ampfit.capture.findings import Finding, finding
from ampfit.capture.repeats import exact_copies
from ampfit.capture.spectra import Values

_MOST_ESR = 0.01  # NAM's trainer refuses a capture above it
_BLOCK_SECONDS = 0.05
_MEMORY_BLOCKS = 10  # the device may still answer to what came before the passage
_SAME = 1e-5  # of the passage's power: room for dither


def repeatability_esr(capture: Capture) -> float | None:
    """The ESR between the two wet recordings of every repeated passage. None if no passage is repeated."""
    error = energy = 0.0
    for indices in capture.by_setting:
        for difference, first in _compared([capture.takes[index] for index in indices], capture.sample_rate):
            error, energy = error + difference, energy + first
    return float(error / energy) if energy else None


def unrepeatable(esr: float | None) -> Iterator[Finding]:
    if esr is not None and esr > _MOST_ESR:
        message = (
            "The dry signal holds a passage twice, and its two wet recordings differ by an ESR of "
            f"{esr:.2g}. No model can match both. Let the amplifier warm up, touch no knob, switch off "
            "reverb and modulation, look for noise or a weak battery, and record again."
        )
        yield finding("unrepeatable", message)


def _compared(takes: Sequence[Take], sample_rate: int) -> Iterator[tuple[float, float]]:
    """For each repeated passage, the energy of the wet recordings' difference, and that of the first."""
    block = round(_BLOCK_SECONDS * sample_rate)
    repeats = exact_copies(dry := _joined([take.dry for take in takes]), sample_rate)
    wet = _joined([take.wet for take in takes]) if repeats else dry
    for repeat in repeats:
        count = (repeat.stop - repeat.start) // block
        dry_first, dry_again, wet_first, wet_again = (
            samples[start : start + count * block].reshape(count, block)
            for samples in (dry, wet)
            for start in (repeat.start - repeat.offset, repeat.start)
        )
        played = _energies(dry_first)
        same = _energies(dry_again - dry_first) <= _SAME * played.mean()
        # A louder or an inverted copy is the same only in its rests, and distorts differently.
        if played[same].sum() > played.sum() / 2:
            kept = minimum_filter1d(same, _MEMORY_BLOCKS + 1, mode="constant", origin=_MEMORY_BLOCKS // 2)
            yield _energies(wet_again - wet_first)[kept].sum(), _energies(wet_first)[kept].sum()


def _joined(signals: Sequence[Samples]) -> Samples:
    return signals[0] if len(signals) == 1 else np.concatenate(signals)


def _energies(blocks: Samples) -> Values:
    return np.asarray(np.einsum("ij,ij->i", blocks, blocks, dtype=np.float64))
