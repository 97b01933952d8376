"""A rig plays as its links would, one after the other or side by side."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from support.knobs import GAIN
from support.random_models import DRY, chord, linear, recurrent, wavenet, with_knobs

from ampfit import AmpfitError, Link, Rig, esr, play
from ampfit.audio.files import read_mono
from ampfit.formats.nam import nam_document
from ampfit.models.composite import combine
from ampfit.models.linear import linear_model

PEDAL, AMP, CABINET = wavenet(channels=2), wavenet(), linear(40)


def gain(decibels):
    return np.float32(10 ** (decibels / 20))


def nam_file(path, model, **metadata):
    path.write_text(json.dumps(nam_document(model, metadata)))
    return path


def late(samples, sign=1):
    return linear_model(sign * np.eye(1, samples + 1, samples)[0], 48000)


def settled(dry, *steps):
    signal = np.pad(dry, (500, 0))
    for step in steps:
        signal = signal * step if isinstance(step, np.float32) else play(step, signal, as_played=True)
    return signal[500:]


def test_links_play_in_series_with_their_gains_and_knobs():
    amp = with_knobs(wavenet(activation="relu"), GAIN)
    pedal = wavenet(activation="relu", channels=2)
    rig = Rig([3, pedal, -6, Link(amp, {"gain": 8}), CABINET, -1])
    wanted = settled(DRY, gain(3), pedal, gain(-6), amp.at({"gain": 8}), CABINET, gain(-1))
    assert esr(wanted, rig.play(DRY)) < 1e-10


def test_each_link_plays_at_its_own_rate():
    slow, dry = recurrent(44100), chord(0.3, 48000)
    wanted = play(slow, play(CABINET, dry), 48000)
    assert esr(wanted[2000:], Rig([CABINET, slow]).play(dry, 48000)[2000:]) < 1e-4


@pytest.mark.parametrize(
    ("stated", "calibrate", "drive_db"), [(18, True, -6), (18, False, 0), (None, True, 0)]
)
def test_a_pedal_drives_an_amplifier_with_its_own_voltage(tmp_path, stated, calibrate, drive_db):
    pedal = nam_file(tmp_path / "pedal.nam", PEDAL, input_level_dbu=5, output_level_dbu=12)
    amp = nam_file(tmp_path / "amp.nam", AMP, input_level_dbu=stated, output_level_dbu=30)
    heard = Rig([pedal, 2, amp], calibrate=calibrate).play(DRY)
    assert esr(settled(DRY, PEDAL, gain(2 + drive_db), AMP), heard) < 1e-10


def test_both_sides_of_a_blend_get_the_same_voltage(tmp_path):
    a, b = (nam_file(tmp_path / f"{dbu}.nam", AMP, input_level_dbu=dbu) for dbu in (12, 18))
    wanted = 0.7 * settled(DRY, AMP) + 0.3 * settled(DRY, gain(-6), AMP)
    assert esr(wanted, Rig([a, b], blend=0.3).play(DRY)) < 1e-10


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("late_first", [False, True])
def test_a_blend_with_a_late_or_inverted_copy_cancels_nothing(sign, late_first):
    copy = combine("series", AMP, late(37, sign))
    rig = Rig([copy, AMP] if late_first else [AMP, copy], blend=0.5)
    wanted = play(combine("series", AMP, late(37, sign if late_first else 1)), DRY)
    assert esr(wanted, rig.play(DRY)) < 1e-10
    assert "37 samples" in rig.notes[0] and ("link 2 is inverted" in rig.notes[0]) == (sign < 0)


def test_the_blend_that_is_advised_gives_a_louder_side_its_share():
    (note,) = Rig([CABINET, 20, CABINET], blend=0.3).notes
    share = float(re.findall(r"blend of ([\d.]+)", note)[0])
    assert 10 * share / (10 * share + 1 - share) == pytest.approx(0.3, abs=0.01)


def test_filters_and_gains_are_one_filter():
    rig = Rig([CABINET, -3, linear(90, 44100), linear(7, bias=0.1), 2], blend=0.4)
    assert esr(rig.play(DRY), play(rig.as_model(), DRY)) < 1e-10


@pytest.mark.parametrize(
    ("links", "blend"),
    [
        ([], None),
        ([6], None),
        ("amp.nam", None),
        ([AMP] * 17, None),
        ([AMP, float("nan")], None),
        ([AMP, 200], None),
        ([None], None),
        ([with_knobs(AMP, GAIN)], None),
        ([Link(AMP, {"gain": 1})], None),
        ([AMP], 0.5),
        ([AMP, AMP], 30),
        ([AMP, AMP, AMP], 0.5),
        ([AMP, replace(CABINET, weights={"response": 0 * DRY[:40], "bias": 0 * DRY[:1]})], 0.5),
    ],
)
def test_what_is_no_rig_is_refused(links, blend):
    with pytest.raises(AmpfitError):
        Rig(links, blend)


@pytest.mark.services
def test_two_real_amplifiers_add_up_on_real_playing(real_data):
    """On noise, these two agree best in the polarity in which a guitar cancels."""
    links = [real_data / "nam/lstm.nam", real_data / "nam/volum/sebago.nam"]
    dry = read_mono(real_data / "di/Pop Punk - Guitar.wav")[0][: 4 * 48000]
    first, second = (Rig(links, blend=share).play(dry) for share in (0, 1))
    assert np.corrcoef(first, second)[0, 1] > 0.5


def test_pcm_counts_from_its_full_scale():
    pcm, rig = np.round(DRY * 2**14).astype(np.int16), Rig([PEDAL, AMP])
    assert np.array_equal(rig.play(pcm), rig.play(pcm / 2**15))
