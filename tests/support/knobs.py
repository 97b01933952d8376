"""A simulated pedal with knobs, and its takes with their table."""

import csv

import numpy as np
from support.captures import delayed, hiss

from ampfit.audio.files import write_audio
from ampfit.capture.knobs.record.plan import plan_settings
from ampfit.capture.knobs.values import narrowed
from ampfit.config.effects import PedalSettings
from ampfit.config.knobs import Knob
from ampfit.config.synth import SourceSettings
from ampfit.synth.devices import pedal
from ampfit.synth.filters import run_stages, shelf
from ampfit.synth.source import render_source

RATE = 48_000
GAIN, TONE = (Knob(name=name, low=0, high=10) for name in ("gain", "tone"))
BRIGHT = Knob(name="bright", positions=("off", "on"))
KNOBS, WITH_SWITCH = (GAIN, TONE), (GAIN, TONE, BRIGHT)


def knobs_of(settings):
    return narrowed([Knob(name=name) for name in settings[0]], settings)


def knob_pedal(dry, setting, rate=RATE):
    """Gain drives the diodes by 6 to 36 dB, and tone opens a low-pass after them from 600 Hz to 6 kHz.

    Bright lifts the treble before them by 9 dB. A knob that `setting` lacks is in the middle, or off.
    """
    wave = np.asarray(dry, np.float64)
    if setting.get("bright") == "on":
        wave = run_stages(wave, [shelf(2000, 0, 9, rate)])
    drive_db, tone_hz = 6 + 3 * setting.get("gain", 5), 600 * 10 ** (setting.get("tone", 5) / 10)
    return pedal(wave, rate, PedalSettings(drive_db=drive_db, tone_hz=tone_hz)).astype(np.float32)


def write_takes(folder, settings=4, *, knobs=KNOBS, seconds=3, rate=RATE, latency=0, same_dry=False, seed=0):
    """Write dry/take001.wav, wet/take001.wav and so on, and return the path of their settings.csv.

    `settings` is a list of them, or how many of the plan for `knobs`. Each take has its own playing.
    """
    settings = plan_settings(knobs, settings) if isinstance(settings, int) else settings
    rows = []
    for number, setting in enumerate(settings, 1):
        playing = seed * 1000 + (1 if same_dry else number)
        dry = render_source(SourceSettings(seconds=seconds, seed=playing, sample_rate=rate))
        wet = delayed(knob_pedal(dry, setting, rate), latency)
        files = {"dry": f"dry/take{1 if same_dry else number:03}.wav", "wet": f"wet/take{number:03}.wav"}
        write_audio(folder / files["dry"], dry, rate)
        write_audio(folder / files["wet"], wet + hiss(len(wet), 1e-5, number), rate)
        rows.append(files | setting)
    with (folder / "settings.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        table.writerows(rows)
    return folder / "settings.csv"
