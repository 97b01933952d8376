"""Simulated hardware. The pedal and the amplifier are causal, and answer in the sample that excites them."""

import numpy as np

from ampfit.config.effects import AmplifierSettings, InterfaceSettings, PedalSettings
from ampfit.dsp.filters import Sections
from ampfit.synth.filters import (
    OVERSAMPLING,
    Stage,
    Wave,
    amplitude,
    butterworth,
    delayed,
    peak,
    run_stages,
    shelf,
)

# Two opposed silicon diodes behind a resistor. Shockley's law gives the input for each output.
RESISTOR_OHMS, SATURATION_AMPERES, THERMAL_VOLTS = 2200.0, 2.52e-9, 0.0453
_OUTPUT_VOLTS = np.arange(-2200, 2201) / 2000
_INPUT_VOLTS = _OUTPUT_VOLTS + 2 * RESISTOR_OHMS * SATURATION_AMPERES * np.sinh(_OUTPUT_VOLTS / THERMAL_VOLTS)


def diode_clipper(volts: Wave) -> Wave:
    return np.asarray(np.interp(volts, _INPUT_VOLTS, _OUTPUT_VOLTS))


def pedal(dry: Wave, sample_rate: int, settings: PedalSettings) -> Wave:
    drive = amplitude(settings.drive_db)
    tight = run_stages(dry, [butterworth("highpass", 1, 300, sample_rate)])
    clipped = run_stages(drive * tight, [diode_clipper], OVERSAMPLING)
    tone = butterworth("lowpass", 1, settings.tone_hz, sample_rate)
    return 0.5 * amplitude(settings.level_db) * run_stages(clipped, [tone])


def amplifier(dry: Wave, sample_rate: int, settings: AmplifierSettings) -> Wave:
    fast_rate = sample_rate * OVERSAMPLING
    stage_gain = amplitude(settings.drive_db / 2)
    coupling = np.vstack(
        [butterworth("highpass", 1, 120, fast_rate), butterworth("lowpass", 1, 7000, fast_rate)]
    )
    preamplifier: list[Stage] = [
        lambda volts: _valve(stage_gain * volts, bias=0.25),
        coupling,
        lambda volts: _valve(stage_gain * volts, bias=-0.1),
    ]
    tight = run_stages(dry, [butterworth("highpass", 1, 200, sample_rate)])
    driven = run_stages(tight, preamplifier, OVERSAMPLING)
    voicing = [tone_stack(settings, sample_rate), *([cabinet(sample_rate)] if settings.cabinet else [])]
    return 0.2 * amplitude(settings.level_db) * run_stages(driven, [np.vstack(voicing)])


def _valve(volts: Wave, bias: float) -> Wave:
    """Clips one half of the wave sooner than the other, with unit gain for small signals."""
    curve = np.tanh(volts)
    return np.asarray(curve / (1 + np.tanh(bias) * curve))  # tanh(v + bias), moved to pass through zero


def tone_stack(settings: AmplifierSettings, sample_rate: int) -> Sections:
    return np.vstack(
        [
            butterworth("highpass", 1, 50, sample_rate),
            shelf(200, settings.bass_db, 0, sample_rate),
            peak(650, settings.middle_db, 0.7, sample_rate),
            shelf(2500, 0, settings.treble_db, sample_rate),
        ]
    )


def cabinet(sample_rate: int) -> Sections:
    """A closed guitar cabinet: a bass resonance, cone break-up, and little above 5 kHz."""
    return np.vstack(
        [
            butterworth("highpass", 1, 70, sample_rate),
            peak(130, 3, 0.9, sample_rate),
            peak(1400, -4, 2.5, sample_rate),
            peak(2600, 5, 2, sample_rate),
            butterworth("lowpass", 3, 5000, sample_rate),
        ]
    )


def interface(dry: Wave, sample_rate: int, settings: InterfaceSettings) -> Wave:
    wet = delayed(dry, settings.latency_samples)
    if settings.noise_dbfs is not None:
        wet += amplitude(settings.noise_dbfs) * np.random.default_rng(settings.seed).standard_normal(len(wet))
    return wet
