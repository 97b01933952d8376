import numpy as np
import pytest

from ampfit.capture.record.signal import capture_sections, capture_signal, passages, setting_signal
from ampfit.capture.repeats import find_repeats


@pytest.mark.parametrize(("seconds", "rate"), [(10, 44100), (31.7, 16000)])
def test_only_playing_is_held_out_and_none_of_it_was_heard_before(seconds, rate):
    sections = capture_sections(seconds, rate)
    ends = np.cumsum([len(section.samples) for section in sections])
    assert ends[-1] == round(seconds * rate)
    assert {section.name for section, end in zip(sections, ends, strict=True) if end > 0.6 * ends[-1]} == {
        "playing"
    }
    played = [section.samples.tobytes() for section in sections if section.name in ("playing", "passage")]
    assert len(set(played)) == len(played) - 1, "one passage is repeated, and nothing else"


def test_it_opens_with_silence_and_blips_and_covers_soft_to_loud():
    signal = capture_signal(10, 16000, peak_dbfs=-6)
    assert np.flatnonzero(signal[:32000]).tolist() == [16000, 24000]
    assert np.abs(signal).max() == pytest.approx(0.501, abs=1e-3)
    for name in ("sweep", "noise"):
        peaks = [
            np.abs(section.samples).max() for section in capture_sections(10, 16000) if section.name == name
        ]
        assert max(peaks) > 30 * min(peaks)


def test_each_setting_gets_playing_of_its_own_that_is_loud_in_every_part():
    signals = [setting_signal(number, 20, 16000, -18) for number in (1, 2, 3)]
    assert not find_repeats(signals, 16000)
    for signal in signals:
        assert np.abs(signal.reshape(5, -1)).max(axis=1) == pytest.approx(10 ** (-18 / 20), rel=0.01)


def test_a_file_is_cut_into_passages_without_its_long_rests():
    playing = np.repeat(np.float32([0.1, 0, 0.2, 0.3]), 8000)[:-1]
    first, second = passages(playing, 9.5, 1000)
    assert (first[4000], second[4000]) == pytest.approx((0.1, 0.2))
    assert len(setting_signal(1, 9.5, 1000, -6, first)) == 9500
    assert passages(playing[:7999], 9.5, 1000) == []
