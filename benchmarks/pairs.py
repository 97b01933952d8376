"""Ordinary captures for benchmarks/check.py, and the faults that it puts into them.

The check's thresholds are set on the `tuning` pairs, and its figures are taken on the `held_out` ones. No
playing is in both, but for the JVM's, whose settings were all recorded with the same clips.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from latency import RATE, filtered, fuzz
from scipy import signal

from ampfit.audio.files import read_mono
from ampfit.capture.ingest import ingest
from ampfit.capture.record.signal import capture_signal
from ampfit.config.capture import IngestSettings
from ampfit.config.effects import EFFECTS
from ampfit.formats.load import play_file
from ampfit.synth.chain import apply_chain

PLAYING = {
    "tuning": ("Celestial - Guitar", "Fast Thrash - Guitar", "Jazz Trot - Guitar", "Downtown - Bass"),
    "held_out": ("Hammer Lead - Guitar", "Mayer - Guitar", "Pop Punk - Guitar", "Slide Lead - Guitar"),
}
HARDWARE = {"tuning": ("ds1", "jvm-bright", "fuzz/playing"), "held_out": ("jvm-dark",)}
MODELS = (
    "nam/a2-amp.nam",
    "nam/a2-fuzz.nam",
    "nam/a1-standard.nam",
    "nam/lstm.nam",
    "proteus/XComp_Pedal.json",
)
SECONDS = 17  # the shortest file's length


@dataclass(frozen=True)
class Pair:
    """`playing` and `device` name it."""

    playing: str
    device: str
    dry: np.ndarray
    wet: np.ndarray
    rate: int = RATE

    @property
    def is_driven(self):
        return self.device not in ("clean", "pickup", "XComp_Pedal", "lstm")  # that model is nearly linear

    def cut(self, start_seconds, seconds):
        kept = slice(round(start_seconds * self.rate), round((start_seconds + seconds) * self.rate))
        return replace(self, dry=self.dry[kept], wet=self.wet[kept])


def effect(samples, rate, name, **settings):
    return apply_chain(samples.astype(np.float32), rate, [EFFECTS[name](**settings)])


def devices(data):
    cabinet = read_mono(data / "nam/cabinet-ir.wav")[0]
    return {
        "clean": lambda dry: filtered(filtered(dry, 2, 4000), 1, 120, "highpass"),
        "crunch": lambda dry: effect(dry, RATE, "pedal", drive_db=14),
        "pedal": lambda dry: effect(dry, RATE, "pedal", drive_db=32),
        "amplifier": lambda dry: effect(dry, RATE, "amplifier", drive_db=52),
        "cabinet": lambda dry: signal.oaconvolve(np.tanh(25 * dry), cabinet)[: len(dry)],
        "fuzz": fuzz,
        **{Path(name).stem: lambda dry, name=name: play_file(data / name, dry, RATE) for name in MODELS},
    }


def simulated(data, which, store):
    """Each file of playing through each device, with hiss 60 dB down. `store` keeps the wet signals."""
    drys = {name: read_mono(data / f"di/{name}.wav")[0][: SECONDS * RATE] for name in PLAYING[which]}
    drys = {name.split(" - ")[0]: 0.5 * dry / np.abs(dry).max() for name, dry in drys.items()}
    if which == "tuning":
        drys["ampfit record"] = capture_signal(30, RATE, -6)
    for playing, dry in drys.items():
        for name, device in devices(data).items():
            if not (path := store / f"{playing} {name}.npy").exists():
                wet = device(dry)
                hiss = np.random.default_rng(0).normal(0, wet.std() / 1000, len(wet))
                np.save(path, (wet + hiss).astype(np.float32))
            yield Pair(playing, name, dry, np.load(path, mmap_mode="r"))


def hardware(data, which):
    for name in HARDWARE[which]:
        capture = ingest(f"{name}/dry", f"{name}/wet", data, IngestSettings())
        takes = [Pair(take.name, name, take.dry, take.wet, capture.sample_rate) for take in capture.takes]
        yield joined(takes)
    if which == "tuning":
        capture = ingest("pickup", "pickup", data, IngestSettings())
        yield from (
            Pair(take.name, "pickup", take.dry, take.wet, capture.sample_rate) for take in capture.takes
        )


def knob_clips(data):
    """One 5 s clip through a real amplifier at 18 settings."""
    dry, rate = read_mono(data / "jvm-knobs/dry.flac")
    paths = sorted((data / "jvm-knobs/wet").glob("*.flac"))
    return [Pair("one clip", path.stem, dry, read_mono(path)[0], rate) for path in paths]


def joined(pairs):
    length = [min(len(pair.dry), len(pair.wet)) for pair in pairs]
    dry, wet = (
        np.concatenate([getattr(pair, side)[:n] for pair, n in zip(pairs, length, strict=True)])
        for side in ("dry", "wet")
    )
    return replace(pairs[0], playing="joined", dry=dry, wet=wet)


def ordinary(data, which, store):
    """Whole files; 9 s of each joined, as when the player or the guitar changes; and the hardware."""
    pairs = list(simulated(data, which, store))
    played = [pair for pair in pairs if pair.playing != "ampfit record"]
    medleys = [joined([one.cut(4, 9) for one in played if one.device == name]) for name in devices(data)]
    return [*pairs, *medleys, *hardware(data, which)]


def phaser(samples, rate, period_seconds, octaves=2, stages=4):
    """First-order all-passes that sweep around 800 Hz, mixed with their input."""
    shifted, states, size = np.zeros(len(samples)), np.zeros((stages, 1)), rate // 100
    for start in range(0, len(samples), size):
        corner = np.tan(
            np.pi * 800 * 2 ** (octaves * np.sin(2 * np.pi * start / rate / period_seconds)) / rate
        )
        c, block = (corner - 1) / (corner + 1), samples[start : start + size]
        for stage in range(stages):
            block, states[stage] = signal.lfilter([c, 1], [1, c], block, zi=states[stage])
        shifted[start : start + size] = block
    return (samples + shifted) / 2


def room(samples, rate, decay_seconds, level_db, random):
    """A tail of noise that starts after 15 ms and falls 60 dB in `decay_seconds`."""
    times = np.arange(round(decay_seconds * rate)) / rate
    response = random.standard_normal(len(times)) * 10 ** (-3 * times / decay_seconds) * (times > 0.015)
    return mixed(samples, signal.oaconvolve(samples, response)[: len(samples)], level_db)


def mixed(samples, other, level_db):
    return samples + other * (samples.std() / other.std() * 10 ** (level_db / 20))


def metronome(length, rate, random):
    """A pitched or a noisy click, with an accent on every fourth beat."""
    times = np.arange(rate // 20) / rate
    tone = np.sin(2 * np.pi * random.uniform(700, 2500) * times)
    click = (tone if random.random() < 0.6 else random.standard_normal(len(times))) * np.exp(-times / 0.008)
    beats = np.zeros(length)
    places = np.arange(random.uniform(0, rate), length - 1, rate * 60 / random.uniform(60, 180)).astype(int)
    beats[places] = np.where(np.arange(len(places)) % 4, 0.6, 1)
    return signal.oaconvolve(beats, click)[:length]


def talk(length, rate, random):
    """Syllables: a gliding buzz through two formants."""
    out, at = np.zeros(length + rate), 0
    while at < length:
        size = round(random.uniform(0.12, 0.3) * rate)
        cycles = np.cumsum(np.linspace(*random.uniform(95, 190, 2), size)) / rate
        sound = np.diff(np.floor(cycles), prepend=0) + 0.02 * random.standard_normal(size)
        for hz in (random.uniform(300, 800), random.uniform(900, 2400)):
            sound = signal.lfilter([1], signal.iirpeak(hz, 6, fs=rate)[1], sound)
        out[at : at + size] = sound / sound.std() * np.hanning(size)
        at += size + round(random.exponential(0.08) * rate)
    return out[:length]


def tone_knob(samples, rate, random):
    """A shelf of 6 to 12 dB either way, on the bass or on the treble."""
    kind, hz = (("lowpass", 300), ("highpass", 1200))[random.integers(2)]
    band = signal.sosfilt(signal.butter(1, hz, kind, fs=rate, output="sos"), samples)
    gain = 10 ** (random.choice([-1, 1]) * random.uniform(6, 12) / 20)
    return samples + (gain - 1) * band


def turned(before, after, rate, seconds):
    """From one signal to the other, in the half second that a hand takes."""
    share = np.clip((np.arange(len(before)) / rate - seconds) / 0.5 + 0.5, 0, 1)
    return before + share * (after - before)


def with_rests(pair, random):
    """Three seconds of nothing but hiss before the playing, and three after."""

    def padded(samples):
        fade = np.minimum(1, np.arange(len(samples))[::-1] / (0.1 * pair.rate))
        first, last = random.normal(0, samples.std() / 1000, (2, 3 * pair.rate))
        return np.concatenate([first, samples * fade, last])

    return replace(pair, dry=padded(pair.dry), wet=padded(pair.wet))


def faults(pair, other, random):
    """By name: the finding that is due, and the pair with that fault. `other` has other playing."""
    rate, length = pair.rate, len(pair.wet)
    seconds = random.uniform(0.25, 0.75) * length / rate

    def wet(samples):
        return replace(pair, wet=samples)

    def knob(after):
        return wet(turned(pair.wet, after, rate, seconds))

    def reverb():
        decay = random.uniform(0.6, 2)
        if random.random() < 0.5:
            return wet(room(pair.wet, rate, decay, random.uniform(-15, -6), random))
        mix = random.uniform(0.15, 0.4)
        return wet(effect(pair.wet, rate, "schroeder_reverb", decay_seconds=decay, mix=mix))

    def slapback():
        delay_ms, gain = random.uniform(35, 100), random.uniform(0.2, 0.6)
        return wet(effect(pair.wet, rate, "echo", delay_ms=delay_ms, gain=gain))

    def bleed(sound, low_db, high_db, into=pair):
        return replace(into, wet=mixed(into.wet, sound, random.uniform(low_db, high_db)))

    def talk_in_rests():
        rested = with_rests(pair, random)
        return bleed(talk(len(rested.wet), rate, random), -25, -15, rested)

    def jump():
        at, step = round(seconds * rate), random.choice([16, 64, 256, 1024])
        return wet(np.concatenate([pair.wet[:at], pair.wet[at + step :]]))

    def copy(change):
        passage = pair.cut(1, 4)
        return joined([pair, replace(passage, dry=change(passage.dry), wet=change(passage.wet))])

    step_db = random.choice([-1, 1]) * random.uniform(3, 6)
    period = random.uniform(6, min(20, length / rate / 1.6))
    return {
        "volume knob, 3 to 6 dB": ("setting_changed", lambda: knob(pair.wet * 10 ** (step_db / 20))),
        "tone knob, 6 to 12 dB": ("setting_changed", lambda: knob(tone_knob(pair.wet, rate, random))),
        "metronome, -28 to -12 dB": ("bleed", lambda: bleed(metronome(length, rate, random), -28, -12)),
        "talk with rests, -25 to -15 dB": ("bleed", talk_in_rests),
        "talk under playing, -25 to -15 dB": ("bleed", lambda: bleed(talk(length, rate, random), -25, -15)),
        "dry signal 3 to 25 ms early, -20 to -6 dB": (
            "bleed",
            lambda: bleed(np.roll(pair.dry[:length], -round(random.uniform(3, 25) * rate / 1000)), -20, -6),
        ),
        "reverb of 0.6 to 2 s, -15 to -4 dB": ("long_memory", reverb),
        "slapback of 35 to 100 ms": ("long_memory", slapback),
        "phaser of 6 to 20 s a turn": ("time_varying", lambda: wet(phaser(pair.wet, rate, period))),
        "swapped, through drive": (
            "swapped",
            lambda: pair.is_driven and replace(pair, dry=pair.wet, wet=pair.dry),
        ),
        "16 to 1,024 samples lost": ("latency_jump", jump),
        "other playing": ("unrelated", lambda: other and wet(other.wet)),
        "inverted copy of 4 s": ("repeated_passage", lambda: copy(np.negative)),
        "filtered copy of 4 s": (
            "repeated_passage",
            lambda: copy(
                lambda samples: filtered(tone_knob(samples, rate, np.random.default_rng(length)), 2, 2500)
            ),
        ),
    }
