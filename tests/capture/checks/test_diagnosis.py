import numpy as np
import pytest
from scipy import signal
from support.captures import (
    RATE,
    aligned,
    capture_of,
    codes,
    delayed,
    gives,
    guitar,
    hiss,
    overdriven,
    phased,
    slow,
    through,
)

from ampfit.audio.files import read_mono
from ampfit.capture.align.alignment import align
from ampfit.capture.checks.changes import find_change
from ampfit.capture.checks.dynamics import band_levels
from ampfit.capture.checks.noise import best_esr
from ampfit.capture.ingest import ingest
from ampfit.capture.modulation import find_modulation
from ampfit.capture.spectra import LOW_RATE, at_low_rate
from ampfit.config.capture import AlignSettings, IngestSettings
from ampfit.dsp.resampling import resample


@pytest.mark.parametrize(
    ("effect", "rate_hz"), [("vibrato", 5), ("chorus", 0.8), ("flanger", 1), ("tremolo", 4)]
)
def test_modulation_is_found_with_its_rate(effect, rate_hz):
    capture = aligned((guitar(10), through(overdriven(guitar(10)), effect, rate_hz=rate_hz)))
    assert codes(capture) == ["time_varying"]
    assert gives(capture.findings[0], rate_hz, rel=0.05)


@pytest.mark.parametrize(
    "effect",
    [
        lambda wet: through(wet, "chorus", rate_hz=0.2),
        lambda wet: through(wet, "flanger", rate_hz=0.15),
        lambda wet: through(wet, "vibrato", rate_hz=0.25),
        lambda wet: through(wet, "tremolo", rate_hz=0.6),
        lambda wet: phased(wet, 0.2),
    ],
    ids=["chorus", "flanger", "vibrato", "tremolo", "phaser"],
)
def test_slow_modulation_is_found_in_a_short_take(effect):
    assert "time_varying" in codes(aligned((guitar(), effect(overdriven(guitar())))))


@pytest.mark.parametrize("count", [1, slow(4)])
def test_a_real_chorus_in_short_takes(real_data, count):
    takes = ingest("chorus/dry", "chorus/wet", real_data, IngestSettings()).takes[:count]
    assert codes(aligned(*((take.dry, take.wet) for take in takes), rate=44_100)) == ["time_varying"]


@pytest.mark.services
@pytest.mark.parametrize(
    ("dry", "wet"),
    [
        *((f"{name}/dry", f"{name}/wet") for name in ("ds1", "jvm-bright", "jvm-dark", "fuzz/playing")),
        *((f"{name}/dry.wav", f"{name}/wet.wav") for name in ("fuzz-gypsy", "muff")),
        *(("overdrives/dry", f"overdrives/{name}") for name in ("bigfella", "honeybee")),
        ("la2a/*inp.wav", "la2a/*target.wav"),
        ("pickup", "pickup"),
    ],
)
def test_no_short_clip_of_a_real_static_device_is_modulated(real_data, dry, wet):
    capture = align(ingest(dry, wet, real_data, IngestSettings()), AlignSettings())
    assert "time_varying" not in codes(capture)
    for take in capture.takes:
        clip = (
            at_low_rate(one[: 5 * capture.sample_rate], capture.sample_rate) for one in (take.dry, take.wet)
        )
        assert find_modulation([tuple(clip)]) is None


@pytest.mark.services
@pytest.mark.parametrize("name", ["jvm-bright", "jvm-dark"])
@pytest.mark.parametrize(("depth_ms", "rate_hz"), [(3, 0.8), (2, 1.5)])
def test_a_chorus_after_a_real_amplifier(real_data, name, depth_ms, rate_hz):
    takes = ingest(f"{name}/dry", f"{name}/wet", real_data, IngestSettings()).takes[:3]
    dry, wet = np.concatenate([one.dry for one in takes]), np.concatenate([one.wet for one in takes])
    times = np.arange(len(wet))
    delays = 44.1 * (15 + depth_ms * np.sin(2 * np.pi * rate_hz * times / 44_100))
    capture = aligned((dry, wet + np.interp(times - delays, times, wet)), rate=44_100)
    assert codes(capture) == ["time_varying"]
    assert gives(capture.findings[0], rate_hz, rel=0.05)


@pytest.mark.parametrize("gain", [0.4, 1.2])
def test_an_echo_is_found_and_never_taken_for_the_onset(gain):
    capture = aligned((guitar(10), through(overdriven(guitar(10)), "echo", delay_ms=300, gain=gain)))
    assert codes(capture) == ["long_memory"]
    assert gives(capture.findings[0], 300, abs=2)
    assert -12 <= capture.latency_samples <= 0


def test_a_loop_at_a_steady_level_is_no_modulation():
    dry = np.tile(signal.lfilter([0.1], [1, -0.9], hiss(RATE // 2, 0.3)), 16)
    assert codes(aligned((dry, overdriven(dry)))) == []


def test_reverb_is_long_memory():
    assert codes(aligned((guitar(10), through(guitar(10), "schroeder_reverb")))) == ["long_memory"]


@pytest.mark.services
def test_a_reverb_on_a_clean_signal_is_no_bleed(real_data):
    dry = read_mono(real_data / "di/Jazz Trot - Guitar.wav")[0][: 10 * RATE]
    assert codes(aligned((dry, through(dry, "schroeder_reverb", mix=0.35)))) == ["long_memory"]


def test_a_faint_reverb_after_distortion():
    wet = through(overdriven(guitar(10)), "schroeder_reverb", mix=0.25, decay_seconds=1)
    assert codes(aligned((guitar(10), wet))) == ["long_memory"]


@pytest.mark.parametrize("delay_ms", [40, 85])
def test_a_slapback(delay_ms):
    capture = aligned((guitar(), through(overdriven(guitar()), "echo", delay_ms=delay_ms, gain=0.3)))
    assert codes(capture) == ["long_memory"]
    assert gives(capture.findings[0], delay_ms, abs=1)


@pytest.mark.services
def test_a_slow_phaser_is_time_varying_and_stays_whole():
    capture = aligned((guitar(20), phased(overdriven(guitar(20)), 1 / 11)))
    assert (codes(capture), len(capture.takes)) == (["time_varying"], 1)
    assert gives(capture.findings[0], 1 / 11, rel=0.1)


@pytest.mark.parametrize("drive_db", [20, 26])
def test_an_exchanged_pair(drive_db):
    assert codes(aligned((through(guitar(), "pedal", drive_db=drive_db), guitar()))) == ["swapped"]


@pytest.mark.parametrize(
    ("change", "is_tone"),
    [(lambda wet: wet / 2, False), (lambda wet: signal.lfilter([0.1], [1, -0.9], wet), True)],
)
def test_a_knob_that_moved_within_a_take_is_found_with_its_time(change, is_tone):
    wet = overdriven(guitar(14))
    capture = aligned((guitar(14), np.concatenate([wet[: 9 * RATE], change(wet)[9 * RATE :]])))
    (take,) = capture.takes
    assert codes(capture) == ["setting_changed"]
    assert capture.findings[0].seconds == pytest.approx(9, abs=0.4)
    found = find_change(band_levels(*(resample(x.copy(), RATE, LOW_RATE) for x in (take.dry, take.wet))))
    assert (found.tone_db is not None) == is_tone
    assert is_tone or found.level_db == pytest.approx(-6, abs=0.5)


@pytest.mark.services
def test_a_knob_that_was_turned_back():
    wet = overdriven(guitar(14)).copy()
    wet[4 * RATE : 9 * RATE] *= 1.6
    capture = aligned((guitar(14), wet))
    assert capture.findings[0].seconds == pytest.approx(4, abs=0.4)
    assert gives(capture.findings[0], 9, abs=0.4)


@pytest.mark.services
def test_the_guitars_own_volume_and_tone_are_no_change_of_setting():
    dry = np.concatenate([guitar(), signal.lfilter([0.05], [1, -0.9], guitar(5, 2))])
    assert codes(aligned((dry, overdriven(dry)))) == []


def test_a_metronome_is_bleed_and_a_buzz_is_not():
    wet, times = overdriven(guitar(10)), np.arange(21_337)
    click = np.sin(times / 6) * np.exp(-times / 400)
    capture = aligned((guitar(10), wet + 0.1 * wet.std() / click.std() * np.resize(click, len(wet))))
    assert codes(capture) == ["bleed"]
    assert gives(capture.findings[0], len(click) / RATE, abs=0.01)
    buzz = np.resize(0.05 * click[: RATE // 50] * np.exp(-times[: RATE // 50] / 20), len(wet))
    assert "bleed" not in codes(aligned((guitar(10), wet + buzz)))


def test_sound_in_a_rest_is_bleed():
    dry = np.concatenate([guitar(), hiss(3 * RATE, 1e-5), guitar(5, 2)])
    assert codes(aligned((dry, overdriven(dry)))) == []
    wet = overdriven(dry).copy()
    syllables = np.sin(np.arange(2 * RATE) / RATE * 3 * np.pi) ** 4
    wet[6 * RATE : 8 * RATE] += syllables * signal.lfilter([0.1], [1, -0.9], hiss(2 * RATE, wet.std(), 5))
    capture = aligned((dry, wet))
    assert codes(capture) == ["bleed"]
    assert capture.findings[0].seconds == pytest.approx(6, abs=0.3)


def test_direct_monitoring_is_bleed():
    capture = aligned((guitar(), delayed(overdriven(guitar()), 8 * 48)[: 5 * RATE] + 0.4 * guitar()))
    assert codes(capture) == ["bleed"]
    assert gives(capture.findings[0], 8)


@pytest.mark.parametrize(
    ("seconds", "rest_seconds", "warned"), [(5, 0, True), slow(5, 15, True), slow(20, 0, False)]
)
def test_too_little_playing(seconds, rest_seconds, warned):
    dry = np.pad(guitar(seconds), (0, rest_seconds * RATE))
    assert codes(align(capture_of((dry, overdriven(dry))), AlignSettings())) == ["little_audio"] * warned


@pytest.mark.services
@pytest.mark.parametrize("name", ["ds1", "jvm-bright"])
def test_an_exchanged_real_pair(real_data, name):
    capture = ingest(f"{name}/wet", f"{name}/dry", real_data, IngestSettings())
    assert "swapped" in codes(
        aligned(*((take.dry, take.wet) for take in capture.takes), rate=capture.sample_rate)
    )


@pytest.mark.parametrize("pause_seconds", [0, slow(1)])
@pytest.mark.parametrize("kind", ["hiss", "hum"])
def test_noise_comes_with_the_best_esr_it_allows(kind, pause_seconds):
    dry = np.pad(guitar(10), (pause_seconds * RATE, 0))
    clean = overdriven(dry)
    noise = (
        hiss(len(dry), 0.02, 1)
        if kind == "hiss"
        else 0.03 * np.sin(2 * np.pi * 50 / RATE * np.arange(len(dry)))
    )
    capture = aligned((dry, clean + noise))
    assert codes(capture) == ["noisy"]
    assert gives(capture.findings[0], 0.85 * np.sum(noise**2) / np.sum((clean + noise) ** 2), rel=0.41)


@pytest.mark.parametrize("rate", [RATE, slow(96_000)])
def test_pink_noise_is_measured_without_a_pause(rate):
    clean = signal.sosfilt(signal.butter(6, 3000, fs=RATE, output="sos"), overdriven(guitar(10)))
    hz = np.fft.rfftfreq(len(clean), 1 / RATE)
    noise = np.fft.irfft(np.fft.rfft(hiss(len(clean), 1, 1)) * (hz > 20) / np.sqrt(hz + 1))
    pair = (guitar(10), np.float32(clean + 0.1 * clean.std() * noise / noise.std()))
    dry, wet = (resample(one.copy(), RATE, rate) for one in pair)
    capture = aligned((dry, wet + hiss(len(wet), 1e-6, 2)), rate=rate)
    assert codes(capture) == ["noisy"]
    assert best_esr(capture.takes, rate) == pytest.approx(0.01, rel=0.3)


def test_the_dry_signals_own_hiss_is_not_the_wet_signals_noise():
    dry = np.pad(guitar(), (RATE, 0)) + hiss(6 * RATE, 2e-4, 1)
    assert codes(aligned((dry, np.tanh(300 * dry) / 2))) == []


def test_a_noise_gate():
    dry = guitar(10)
    envelope = signal.lfilter([0.001], [1, -0.999], dry**2)
    opening = signal.lfilter([0.01], [1, -0.99], envelope > np.quantile(envelope, 0.2))
    capture = aligned((dry, overdriven(dry) * opening))
    assert codes(capture) == ["gated"]
    assert opening[round(capture.findings[0].seconds * RATE) + 1200] < 0.1


def test_a_missed_buffer():
    at = int(np.abs(guitar()).argmax()) + 2000
    wet = overdriven(guitar()).copy()
    wet[at : at + 128] = 0
    assert [(item.code, item.seconds) for item in aligned((guitar(), wet)).findings] == [
        ("dropout", round(at / RATE, 2))
    ]


@pytest.mark.parametrize(
    "change",
    [lambda wet: wet / 2, slow(lambda wet: -wet), slow(lambda wet: signal.lfilter([0.1], [1, -0.9], wet))],
)
def test_the_take_whose_knob_moved_is_named(change):
    pairs = [(guitar(5, seed), overdriven(guitar(5, seed))) for seed in range(3)]
    pairs[1] = (pairs[1][0], change(pairs[1][1]))
    warnings = [item for item in aligned(*pairs).findings if item.severity == "warning"]
    assert [(item.code, item.take) for item in warnings] == [("takes_disagree", "take2")]


@pytest.mark.services
def test_softer_playing_is_no_disagreement():
    takes = (guitar(5, 0), guitar(5, 1) / 3, guitar(5, 2))
    assert codes(aligned(*((dry, overdriven(dry)) for dry in takes))) == []


@pytest.mark.services
def test_the_real_take_whose_microphone_moved_is_named(real_data):
    capture = ingest("pickup", "pickup", real_data, IngestSettings())
    found = aligned(*((take.dry, take.wet) for take in capture.takes), rate=capture.sample_rate).findings
    assert capture.takes[1].name == "ArpeggioPlettro1"
    assert [(item.code, item.take) for item in found if item.severity != "note"] == [
        ("takes_disagree", "take2")
    ]
