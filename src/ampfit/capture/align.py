"""Removing the latency between dry and wet."""

from dataclasses import replace

import numpy as np
from scipy import signal

from ampfit.capture.capture import Capture, Take
from ampfit.config.capture import AlignSettings


def align(capture: Capture, settings: AlignSettings) -> Capture:
    spectra = [_spectra(take) for take in capture.takes]
    cross, power = (np.sum(side, axis=0) for side in zip(*spectra, strict=True))
    response = np.fft.fftshift(np.fft.irfft(cross / (power + 1e-6 * power.max())))
    latency = settings.latency_samples
    if latency is None:
        onset = int(np.argmax(np.abs(response) > 0.2 * np.abs(response).max())) - 4096
        latency = onset - settings.margin_samples
    takes = []
    for take in capture.takes:
        start, stop = max(0, -latency), min(len(take.dry), len(take.wet) - latency)
        wet = take.wet[start + latency : stop + latency]
        takes.append(Take(take.name, take.dry[start:stop], wet, take.tag, start, latency))
    around = response[4096 + latency - 64 : 4096 + latency + 448].astype(np.float32)
    return replace(
        capture, takes=tuple(takes), latency_samples=latency, response=around, response_lead_samples=64
    )


def _spectra(take: Take) -> tuple[np.ndarray, np.ndarray]:
    return signal.csd(take.dry, take.wet, nperseg=8192)[1], signal.welch(take.dry, nperseg=8192)[1]
