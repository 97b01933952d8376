import numpy as np
import pytest

from ampfit.analysis.frames import Phase, label_samples
from ampfit.config.synth import SourceSettings
from ampfit.synth.notes import Note
from ampfit.synth.source import render_notes


def starts_seconds(labels, phase, rate):
    return np.flatnonzero(np.diff((labels == phase).astype(int), prepend=0) == 1) / rate


@pytest.mark.parametrize("hz", [41.2, 82.4, 880])
def test_a_note_that_falls_40_db_a_second(hz):
    time = np.arange(32_000) / 16_000
    labels = label_samples(np.pad(np.sin(2 * np.pi * hz * time) * 10 ** (-2 * time), (8000, 0)), 16_000)
    expected = {Phase.ATTACK: 0.5, Phase.SUSTAIN: 0.54, Phase.DECAY: 0.76, Phase.SILENCE: 1.88}
    for phase, seconds in expected.items():
        assert starts_seconds(labels[8000:], phase, 16_000)[0] == pytest.approx(seconds - 0.5, abs=0.035)
    assert (labels[:8000] == Phase.SILENCE).all()


def test_notes_picked_over_ringing_strings_are_attacks():
    notes = [Note(0.1 + 0.4 * index, 2 - 0.4 * index, pitch) for index, pitch in enumerate([40, 47, 56, 64])]
    labels = label_samples(render_notes(notes, SourceSettings()), 48_000)
    np.testing.assert_allclose(starts_seconds(labels, Phase.ATTACK, 48_000), [0.1, 0.5, 0.9, 1.3], atol=0.011)


@pytest.mark.parametrize("length", [0, 1, 239, 5000])
def test_silence_of_any_length(length):
    assert label_samples(np.zeros(length, np.float32), 48_000).tolist() == [Phase.SILENCE] * length
