import numpy as np
import pytest
from scipy import signal
from support.captures import RATE, aligned, codes, delayed, gives, guitar, hiss, overdriven, through

from ampfit.audio.files import read_mono
from ampfit.capture.align.lags import lag_of_attacks
from ampfit.capture.align.timeline import find_timeline
from ampfit.capture.findings import UnusableCapture
from ampfit.capture.ingest import ingest
from ampfit.capture.spectra import LOW_RATE, at_low_rate, is_sweeps
from ampfit.config.capture import IngestSettings
from ampfit.formats.load import load_any
from ampfit.models.engine import play


def sweeps(count, method="logarithmic"):
    one = signal.chirp(np.arange(3 * RATE) / RATE, 20, 3, 20_000, method, phi=-90)
    return np.concatenate([np.pad(0.5 * one / 2**n, (0, RATE // 2)) for n in range(count)], dtype=np.float32)


def with_vibrato(wet, rate):
    """Half a semitone either way, five times a second."""
    times = np.arange(len(wet))
    return np.interp(times - rate / 1000 * (1 + np.sin(2 * np.pi * 5 * times / rate)), times, wet)


def refusal(dry, wet):
    with pytest.raises(UnusableCapture) as raised:
        aligned((dry, wet))
    return codes(raised.value)


@pytest.mark.parametrize("dry", [sweeps(1), sweeps(3), sweeps(2, "linear")], ids=["one", "three", "linear"])
def test_sweeps_alone_give_the_latency_and_a_warning(dry):
    capture = aligned((dry, delayed(overdriven(dry), 777)))
    assert codes(capture) == ["only_sweeps"]
    assert -12 <= capture.latency_samples - 777 <= 0


def test_sweeps_against_playing_are_unrelated():
    assert refusal(sweeps(2), overdriven(guitar())) == ["unrelated"]


def test_playing_noise_and_a_melody_of_sines_are_no_sweeps():
    melody = np.sin(2 * np.pi * np.cumsum(np.repeat(82 * 2 ** (np.arange(48) / 12), RATE // 4)) / RATE)
    assert not any(is_sweeps(at_low_rate(one, RATE)) for one in (guitar(), hiss(3 * RATE, 0.1), melody))


@pytest.mark.parametrize("seconds", [-1.5, 0, 9])
def test_attacks_give_the_lag_through_a_vibrato(seconds):
    wet = delayed(with_vibrato(through(guitar(10), "pedal"), RATE), round(seconds * RATE))
    lag = lag_of_attacks(at_low_rate(guitar(10), RATE), at_low_rate(wet, RATE))
    assert lag / LOW_RATE == pytest.approx(seconds, abs=0.012)


@pytest.mark.services
def test_a_real_amplifier_with_vibrato_is_time_varying_not_unrelated(real_data):
    takes = ingest("jvm-dark/dry", "jvm-dark/wet", real_data, IngestSettings()).takes[:2]
    dry, wet = np.concatenate([one.dry for one in takes]), np.concatenate([one.wet for one in takes])
    capture = aligned((dry, delayed(with_vibrato(wet, 44_100), 44_100)), rate=44_100)
    assert codes(capture) == ["time_varying"]
    assert gives(capture.findings[0], 5)
    assert capture.latency_samples == pytest.approx(44_100, abs=200)


def test_another_performance_with_vibrato_stays_unrelated():
    assert refusal(guitar(5, 1), with_vibrato(overdriven(guitar(5, 2)), RATE)) == ["unrelated"]


@pytest.mark.services
def test_a_take_too_faint_to_follow_takes_the_latency_of_the_others(real_data):
    fuzz = load_any(real_data / "nam" / "a2-fuzz.nam")
    names = ("Celestial - Guitar", "Downtown - Bass")
    drys = [read_mono(real_data / "di" / f"{name}.wav")[0] for name in names]
    clear, faint = ((dry, delayed(play(fuzz, dry), 500)) for dry in drys)
    assert not find_timeline(*(at_low_rate(one, RATE) for one in faint)).related, "it cannot be followed"
    assert [take.latency_samples for take in aligned(clear, faint).takes] == pytest.approx([494, 494], abs=6)
    assert [take.name for take in aligned(clear, (faint[0], clear[1])).takes] == ["take1"]
