"""Effects that vary with time (Máspero et al. 2019, sections 10.2 and 10.3)."""

import numpy as np
from scipy import fft, signal, sparse
from scipy.sparse.linalg import spsolve_triangular

from ampfit.config.effects import RobotSettings, TremoloSettings, UniversalComb
from ampfit.synth.filters import Wave

_BLOCK_SAMPLES = 16_384


def universal_comb(dry: Wave, sample_rate: int, settings: UniversalComb) -> Wave:
    """h[n] = x[n] + FB h[n - M(n)] and y[n] = BL h[n] + FF h[n - M(n)], interpolating linearly."""
    history = int((settings.delay_ms + settings.depth_ms) * sample_rate / 1000) + 2
    line = np.concatenate([np.zeros(history), dry])
    wet = np.empty(len(dry))
    for start in range(0, len(dry), _BLOCK_SAMPLES):
        now = np.arange(start, min(start + _BLOCK_SAMPLES, len(dry)))
        delay_ms = settings.delay_ms + settings.depth_ms * _sweep(now / sample_rate, settings.rate_hz)
        delay = delay_ms * sample_rate / 1000
        recent = line[start : start + history + len(now)]
        if settings.feedback:
            recent[:] = _close_loop(recent, delay, settings.feedback)
        positions = np.arange(len(recent))
        swept = np.interp(positions[history:] - delay, positions, recent)
        wet[start : start + len(now)] = settings.blend * recent[history:] + settings.feedforward * swept
    return wet


def _close_loop(line: Wave, delay_samples: Wave, feedback: float) -> Wave:
    """Add feedback to the end of `line`, which has a delay for each sample. What precedes it is settled.

    The recursion is a sparse triangular system, which SciPy solves at once, even as the delay nears zero.
    """
    settled = len(line) - len(delay_samples)
    rows = np.arange(settled, len(line), dtype=np.int32)
    whole = delay_samples.astype(np.int32)
    older = feedback * (delay_samples - whole)
    newer = feedback - older
    diagonal = np.where(whole == 0, 1 - newer, 1)  # under one sample, the output feeds itself
    newer[whole == 0] = 0
    values = np.column_stack([-older / diagonal, -newer / diagonal, np.ones(len(rows))])
    columns = np.column_stack([rows - whole - 1, rows - whole, rows])
    system = sparse.csr_array(
        (
            np.concatenate([np.ones(settled), values.ravel()]),
            np.concatenate([np.arange(settled, dtype=np.int32), columns.ravel()]),
            np.concatenate([np.arange(settled), settled + 3 * np.arange(len(rows) + 1)]).astype(np.int32),
        )
    )
    known = np.concatenate([line[:settled], line[settled:] / diagonal])
    return np.asarray(spsolve_triangular(system, known, overwrite_A=True, unit_diagonal=True))


def tremolo(dry: Wave, sample_rate: int, settings: TremoloSettings) -> Wave:
    return dry * (1 - settings.depth * _sweep(np.arange(len(dry)) / sample_rate, settings.rate_hz))


def _sweep(seconds: Wave, rate_hz: float) -> Wave:
    return np.asarray((1 + np.sin(2 * np.pi * rate_hz * seconds)) / 2)


def robot(dry: Wave, sample_rate: int, settings: RobotSettings) -> Wave:
    """Discard the phases of half-overlapping frames: each becomes one pulse, so the hop sets the pitch."""
    hop = round(sample_rate / settings.pitch_hz)
    window = signal.get_window("hann", 2 * hop)
    halves = np.pad(dry, (hop, hop + -len(dry) % hop)).reshape(-1, hop)
    spectra = np.abs(fft.rfft(np.hstack([halves[:-1], halves[1:]]) * window))
    pulses = fft.fftshift(fft.irfft(spectra), axes=1) * window
    return np.asarray((pulses[:-1, hop:] + pulses[1:, :hop]).ravel()[: len(dry)])
