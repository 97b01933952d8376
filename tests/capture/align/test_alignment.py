from dataclasses import replace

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
    slow,
    through,
)

from ampfit.audio.files import read_mono
from ampfit.capture.align import timing
from ampfit.capture.align.timeline import faint_timeline, without_chance_matches
from ampfit.capture.findings import UnusableCapture
from ampfit.capture.ingest import ingest
from ampfit.capture.spectra import at_low_rate
from ampfit.config.capture import IngestSettings
from ampfit.dsp.resampling import resample

DEVICES = {
    "clean": lambda dry: signal.sosfilt(signal.butter(2, 4000, fs=RATE, output="sos"), dry),
    "pedal": lambda dry: through(dry, "pedal"),
    "amplifier": lambda dry: through(dry, "amplifier", drive_db=50, cabinet=False),
    "cabinet": lambda dry: through(dry, "amplifier", drive_db=50),
    "octave fuzz": lambda dry: signal.lfilter([0.2, -0.2], [1, -0.995], np.tanh(40 * np.abs(dry))),
}
# Where the deconvolved responses of the real sets begin.
REAL_ONSETS = {"ds1": -11, "jvm-bright": 0, "jvm-dark": 0}


def real_pairs(real_data, name):
    capture = ingest(f"{name}/dry", f"{name}/wet", real_data, IngestSettings())
    return [(take.dry, take.wet) for take in capture.takes], capture.sample_rate


def esr(wanted, got):
    return np.sum((wanted - got) ** 2) / np.sum(wanted**2)


@pytest.mark.parametrize(
    ("seed", "device"), [slow(*case) if case[0] % 3 else case for case in enumerate(DEVICES)]
)
def test_the_latency_is_never_late_and_at_most_12_samples_early(seed, device):
    dry = guitar(5, seed)
    wet = DEVICES[device](dry) + hiss(len(dry), 1e-4)
    for onset in np.random.default_rng(seed).integers(-20_000, 20_000, 2):
        capture = aligned((dry, delayed(wet, onset)))
        assert onset - 12 <= capture.latency_samples <= onset
        assert codes(capture) == []


@pytest.mark.services
@pytest.mark.parametrize("name", ["Downtown - Bass", "Fast Thrash - Guitar", "Jazz Trot - Guitar"])
def test_real_playing_through_high_gain_and_a_real_cabinet(real_data, name):
    dry = read_mono(real_data / "di" / f"{name}.wav")[0][RATE : 6 * RATE]
    cabinet = read_mono(real_data / "nam" / "cabinet-ir.wav")[0]
    capture = aligned((dry, delayed(signal.fftconvolve(np.tanh(80 * dry), cabinet), 321)))
    assert 309 <= capture.latency_samples <= 321
    assert codes(capture) == []


@pytest.mark.services
@pytest.mark.parametrize("name", REAL_ONSETS)
def test_real_sets_whole_and_in_5_second_clips(real_data, name):
    pairs, rate = real_pairs(real_data, name)
    random = np.random.default_rng(0)
    clips = [[(dry[: 5 * rate], wet[: 5 * rate])] for dry, wet in pairs[:3]]
    for takes in (pairs, *clips):
        offset = int(random.integers(-5000, 5000))
        capture = aligned(*((dry, delayed(wet, offset)) for dry, wet in takes), rate=rate)
        assert -12 <= capture.latency_samples - offset - REAL_ONSETS[name] <= 0
        assert codes(capture) == []


@pytest.mark.parametrize("rate", [slow(88_200), 192_000])
def test_the_latency_is_the_same_time_at_any_rate(real_data, rate):
    pair = [read_mono(real_data / f"fuzz/playing/{side}/guitar_2.wav")[0] for side in ("dry", "wet")]
    slow, fast = (
        aligned([signal.resample_poly(one, each, 44_100) for one in pair], rate=each, margin_samples=0)
        for each in (44_100, rate)
    )
    assert fast.latency_samples / rate == pytest.approx(slow.latency_samples / 44_100, abs=5e-5)
    assert codes(fast) == codes(slow) == []


def test_a_typed_latency_has_the_same_leeway_at_any_rate():
    dry = resample(guitar(3).copy(), RATE, 192_000)
    pair = (dry, delayed(resample(overdriven(guitar(3)).copy(), RATE, 192_000), 400))
    assert codes(aligned(pair, rate=192_000, latency_samples=400)) == []


@pytest.mark.services
@pytest.mark.parametrize("offset", [10 * RATE, -10 * RATE])
def test_ten_seconds_either_way_inverted_and_faint(offset):
    dry = guitar(14)
    wet = -1e-4 * delayed(overdriven(dry), offset)
    capture = aligned((dry, wet))
    take = capture.takes[0]
    assert offset - 12 <= capture.latency_samples <= offset
    assert codes(capture) == []
    np.testing.assert_array_equal(take.dry, dry[take.start_samples :][: len(take.dry)])
    np.testing.assert_array_equal(take.wet, wet[take.start_samples + take.latency_samples :][: len(take.dry)])


def test_takes_keep_their_own_latencies_to_the_sample():
    onsets = [100, 100, -2000, 105]
    capture = aligned(*((guitar(5, n), delayed(overdriven(guitar(5, n)), at)) for n, at in enumerate(onsets)))
    assert [take.latency_samples - capture.latency_samples for take in capture.takes] == [0, 0, -2100, 5]
    assert codes(capture) == ["latency_differs"]


def test_the_margin_is_look_ahead_and_the_response_shows_it():
    pair = (guitar(), delayed(0.5 * guitar(), 500))
    capture = aligned(pair, margin_samples=256)
    assert capture.latency_samples == aligned(pair, margin_samples=0).latency_samples - 256
    assert capture.response.argmax() - capture.response_lead_samples == 500 - capture.latency_samples


def test_a_typed_latency_wins_but_a_ruinous_one_is_reported():
    pair = (guitar(), delayed(overdriven(guitar()), 50))
    assert codes(aligned(pair, latency_samples=50)) == []
    late = aligned(pair, latency_samples=90)
    assert (late.latency_samples, codes(late)) == (90, ["latency_too_long"])
    with pytest.raises(UnusableCapture) as caught:
        aligned(pair, latency_samples=-9 * RATE)
    assert codes(caught.value) == ["too_short"]


@pytest.mark.parametrize("ppm", [25, slow(-400)])
def test_clock_drift_is_measured_and_corrected(ppm):
    dry = guitar(14)
    wet = overdriven(dry)
    capture = aligned((dry, resample(wet.copy(), RATE, RATE * (1 + ppm / 1e6))))
    take = capture.takes[0]
    assert codes(capture) == ["clock_drift"]
    assert gives(capture.findings[0], abs(ppm), abs=0.6)
    assert esr(wet[take.start_samples + take.latency_samples :][: len(take.wet) - 99], take.wet[:-99]) < 1e-3


@pytest.mark.parametrize("step", [16, slow(-256), slow(RATE), slow(-RATE // 2)])
def test_a_jump_is_cut_out_and_both_pieces_are_aligned(step):
    dry, at = guitar(14), 8 * RATE
    wet = overdriven(dry)
    capture = aligned((dry, np.concatenate([wet[:at], delayed(wet[at:], step)])))
    assert codes(capture) == ["latency_jump"]
    assert capture.findings[0].seconds == pytest.approx(8, abs=0.25)
    assert [take.latency_samples - capture.latency_samples for take in capture.takes] == [0, step]
    assert capture.seconds > 13.5 + min(step, 0) / RATE
    for take in capture.takes:
        np.testing.assert_array_equal(
            take.wet, wet[take.start_samples + capture.latency_samples :][: len(take.wet)]
        )


def test_a_looped_riff_is_not_mistaken_for_a_jump():
    dry = np.tile(guitar(3), 4)
    capture = aligned((dry, delayed(overdriven(dry), 777)))
    assert 765 <= capture.latency_samples <= 777
    assert codes(capture) == []


def test_another_performance_is_refused_unless_a_latency_is_typed():
    pair = (guitar(5, 1), overdriven(guitar(5, 2)))
    with pytest.raises(UnusableCapture) as caught:
        aligned(pair)
    assert codes(caught.value) == ["unrelated"]
    forced = aligned(pair, latency_samples=0)
    assert [(item.code, item.severity) for item in forced.findings] == [("unrelated", "warning")]


def test_real_takes_that_were_mixed_up_are_refused(real_data):
    pairs, rate = real_pairs(real_data, "jvm-dark")
    with pytest.raises(UnusableCapture) as caught:
        aligned((pairs[0][0], pairs[1][1]), (pairs[2][0], pairs[2][1]), (pairs[1][0], pairs[0][1]), rate=rate)
    assert [(item.code, item.take) for item in caught.value.findings] == [
        ("unrelated", "take1"),
        ("unrelated", "take3"),
    ]


@pytest.mark.services
def test_a_take_that_turns_into_another_performance():
    wet = np.concatenate([overdriven(guitar(10)), overdriven(guitar(14, 2)[: 10 * RATE])])
    capture = aligned((np.concatenate([guitar(10), guitar(10, 3)]), wet))
    assert codes(capture)[0] == "partly_unrelated"
    assert capture.findings[0].seconds == pytest.approx(10, abs=1)


@pytest.mark.parametrize("kind", ["tones", "noise", "blips"])
def test_plain_test_signals_raise_no_alarm(kind):
    seconds = np.arange(6 * RATE) / RATE
    hz = 110 * 2 ** (seconds // 0.5 % 7 / 6)
    dry = {
        "tones": np.sin(2 * np.pi * hz * seconds) * np.exp(-6 * (seconds % 0.5)),
        "noise": hiss(len(seconds), 0.3, 1),
        "blips": np.isin(seconds, [1, 2]),
    }[kind]
    capture = aligned((0.3 * dry, delayed(overdriven(0.3 * dry), 100)))
    assert codes(capture) == []
    assert 88 <= capture.latency_samples <= 100


def test_an_unplugged_input_is_silent_rather_than_unrelated():
    with pytest.raises(UnusableCapture) as caught:
        aligned((guitar(), hiss(5 * RATE, 1e-4)))
    assert codes(caught.value) == ["silent"]


def test_a_recording_stopped_early_is_reported_but_a_tail_is_not():
    wet = overdriven(guitar())
    assert codes(aligned((guitar(), wet[: 3 * RATE]))) == ["truncated"]
    assert (
        codes(aligned((guitar(), wet[:-7]))) == codes(aligned((guitar(), np.pad(wet, (0, 9 * RATE))))) == []
    )


@pytest.mark.parametrize("start_seconds", [0, 1.9, 2.5])
def test_a_held_chord_through_a_real_fuzz(real_data, start_seconds):
    dry, wet = (
        read_mono(real_data / f"muff/{side}.wav")[0][round(start_seconds * 44_100) :]
        for side in ("dry", "wet")
    )
    capture = aligned((dry, delayed(wet, 900)), rate=44_100)
    assert codes(capture) == []
    assert capture.latency_samples == pytest.approx(900, abs=30)


@pytest.mark.services
def test_real_clips_of_bass_and_guitar_joined_have_no_jump(real_data):
    pairs, rate = real_pairs(real_data, "fuzz/playing")
    assert codes(aligned(tuple(map(np.concatenate, zip(*pairs, strict=True))), rate=rate)) == []


def test_thin_evidence_is_a_warning():
    """A loop fits as well a turn early or late, so only its attacks vouch for the lag."""
    dry = np.tile(guitar(2), 6)
    wet = overdriven(dry)
    timeline = faint_timeline(*(at_low_rate(one, RATE) for one in (dry, delayed(wet, 6000))))
    assert (timeline.related, timeline.is_doubtful) == (True, True)
    assert timeline.longest.lag == pytest.approx(1000, abs=2)
    capture = capture_of((dry, wet))
    found = list(timing.of_take(capture.takes[0], timeline, capture, mended=True))
    assert [(item.code, item.severity) for item in found] == [("weak_match", "warning")]


@pytest.mark.parametrize(("lag", "sure_takes", "is_kept"), [(0, 2, True), (6000, 2, False), (6000, 0, True)])
def test_a_doubtful_take_needs_the_lag_of_the_sure_ones(lag, sure_takes, is_kept):
    dry = guitar(2)
    sure, other = (
        faint_timeline(at_low_rate(dry, RATE), at_low_rate(delayed(overdriven(dry), late), RATE))
        for late in (0, lag)
    )
    timelines = [replace(other, is_doubtful=True), *[replace(sure, is_doubtful=False)] * sure_takes]
    assert [one.related for one in without_chance_matches(timelines)] == [is_kept, *[True] * sure_takes]
