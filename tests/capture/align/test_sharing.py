from dataclasses import replace

import numpy as np
import pytest
from support.captures import RATE, codes, delayed, gives, guitar, hiss
from support.knobs import knob_pedal, knobs_of

from ampfit.capture.align.alignment import align
from ampfit.capture.capture import Capture, Take
from ampfit.capture.knobs.checks import settings_findings
from ampfit.config.capture import AlignSettings
from ampfit.dsp.resampling import resample

SETTINGS = [{"gain": gain, "tone": tone} for gain, tone in ((0, 0), (10, 0), (0, 10), (10, 10), (5, 5))]


def capture_of(latencies, settings=SETTINGS, after=lambda index, wet: wet):
    takes = []
    for index, (latency, setting) in enumerate(zip(latencies, settings, strict=True)):
        wet = delayed(knob_pedal(guitar(4), setting), latency)
        wet = after(index, wet + hiss(len(wet), 1e-5, index))
        takes.append(Take(f"t{index}", guitar(4), wet, setting=setting, recording="riff"))
    return Capture(RATE, tuple(takes), knobs=knobs_of(settings))


def test_what_knobs_do_to_onset_level_tone_and_polarity_is_left_to_the_model():
    capture = align(capture_of([100] * 5, after=lambda index, wet: wet * (-0.3) ** index), AlignSettings())
    assert codes(capture) == []
    assert {take.latency_samples for take in capture.takes} == {capture.latency_samples}
    assert 88 <= capture.latency_samples <= 100


@pytest.mark.parametrize("shifts", [(0, 0, 0, 0, 25), (0, -256, 0, -256, 0)])
@pytest.mark.services
def test_a_shifted_take_gets_its_own_latency_to_the_sample_and_is_named(shifts):
    capture = align(capture_of([400 + shift for shift in shifts]), AlignSettings())
    assert tuple(take.latency_samples - capture.latency_samples for take in capture.takes) == shifts
    (note,) = capture.findings
    moved = int(np.flatnonzero(shifts)[0])
    assert note.code == "latency_differs" and f"t{moved}" in note.message and gives(note, abs(shifts[moved]))


@pytest.mark.services
def test_full_gain_is_not_taken_for_talk():
    settings, dry = [{"gain": at, "tone": at, "bright": "on"} for at in (5, 9.5)], guitar(5, 9)
    takes = (Take(f"t{i}", dry, knob_pedal(dry, one), setting=one) for i, one in enumerate(settings))
    assert "bleed" not in codes(align(Capture(RATE, tuple(takes), knobs=knobs_of(settings)), AlignSettings()))


@pytest.mark.services
def test_takes_at_one_setting_must_still_agree():
    settings = [SETTINGS[0], *[SETTINGS[4]] * 3]
    capture = capture_of([0] * 4, settings, after=lambda index, wet: wet / (2 if index == 3 else 1))
    assert [(one.code, one.take) for one in align(capture, AlignSettings()).findings] == [
        ("takes_disagree", "t3"),
        ("unrepeatable", None),
    ]


@pytest.mark.services
def test_a_fault_of_every_take_is_one_finding_that_names_them_all():
    cut_short = align(capture_of([0] * 5, after=lambda index, wet: wet[: 3 * RATE]), AlignSettings())
    (found,) = (one for one in cut_short.findings if one.code == "truncated")
    assert all(f"t{index}" in found.message for index in range(5))


@pytest.mark.services
def test_an_unrelated_take_is_left_out_and_named():
    capture = capture_of([0] * 5, after=lambda index, wet: guitar(4, 9) if index == 2 else wet)
    capture = align(capture, AlignSettings())
    assert [take.name for take in capture.takes] == ["t0", "t1", "t3", "t4"]
    assert [(one.severity, one.take) for one in capture.findings] == [("warning", "t2")]


@pytest.mark.services
def test_a_shifted_take_keeps_its_shift_at_a_high_rate():
    capture = capture_of([400, 400, 400, 400, 425])
    takes = [
        replace(
            take,
            dry=resample(take.dry.copy(), RATE, 4 * RATE),
            wet=resample(np.float32(take.wet), RATE, 4 * RATE),
        )
        for take in capture.takes
    ]
    capture = align(Capture(4 * RATE, tuple(takes), knobs=capture.knobs), AlignSettings())
    shifts = [take.latency_samples - capture.latency_samples for take in capture.takes]
    assert shifts == pytest.approx([0, 0, 0, 0, 100], abs=2)


@pytest.mark.parametrize(
    ("tones", "wets", "expected"),
    [
        ((9, 2, 1), (1, 2, 3), ["knobs_together"]),
        (("a", "b", "c"), (1, 2, 3), ["knobs_together"]),
        ((9, 1, 2), (1, 2, 1), ["same_wet"]),
        (("a", "b", "a"), (1, 2, 3), []),
    ],
)
def test_settings_that_cannot_tell_a_knobs_effect_are_warned_of(tones, wets, expected):
    settings = [{"gain": gain, "tone": tone, "master": 5} for gain, tone in enumerate(tones)]
    takes = (Take("t", np.ones(9), np.full(9, wet), setting=s) for wet, s in zip(wets, settings, strict=True))
    assert [
        one.code
        for one in settings_findings(Capture(RATE, tuple(takes), knobs=knobs_of(settings)))
        if one.severity == "warning"
    ] == expected
