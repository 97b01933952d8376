from dataclasses import replace

import mir_eval
import numpy as np
import pytest

from ampfit.songs.metrics import FRAME_SECONDS, note_metrics, sdr_db, separation_metrics
from ampfit.synth.notes import Note, random_performance

LINE = [Note(0.005 + index, 0.8, 40 + index) for index in range(4)]


def test_frames_score_as_in_mir_evals_own_loop():
    random = np.random.default_rng(0)
    reference = random_performance(8, random)
    estimate = [
        replace(note, start_seconds=note.start_seconds + late, pitch=note.pitch + slip)
        for note in reference
        for late, slip in [(random.uniform(0, 0.1), random.choice([0, 0, 0, 1, 12]))]
    ]
    times = np.arange(0, 12, FRAME_SECONDS)
    sides = [
        [np.unique([n.hz for n in notes if 0 <= time - n.start_seconds < n.held_seconds]) for time in times]
        for notes in (reference, estimate)
    ]
    theirs, ours = (
        mir_eval.multipitch.evaluate(times, sides[0], times, sides[1]),
        note_metrics(reference, estimate),
    )
    for name in ("Precision", "Recall", "Accuracy", "Chroma Accuracy"):
        assert ours[f"frame_{name.lower().replace(' ', '_')}"] == pytest.approx(theirs[name])
    assert ours["frame_accuracy"] < ours["frame_chroma_accuracy"] < 1


def test_an_onset_must_be_on_time_and_an_offset_only_for_its_own_score():
    late, short = replace(LINE[0], start_seconds=0.065), replace(LINE[1], held_seconds=0.4)
    metrics = note_metrics(LINE, [late, short, *LINE[2:]])
    assert (metrics["onset_f"], metrics["onset_offset_f"]) == (0.75, 0.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("reference", "estimate"), [(LINE, []), ([], LINE), ([], []), (LINE, [Note(9, 0, 40)])]
)
def test_nothing_scores_zero(reference, estimate):
    assert set(note_metrics(reference, estimate).values()) == {0}


def test_sdr_forgives_no_gain():
    stem = np.random.default_rng(0).standard_normal(1000).astype(np.float32)
    assert sdr_db(stem, 0.9 * stem) == pytest.approx(20, abs=1e-3)
    assert sdr_db(stem, 0 * stem) == 0


def test_a_slide_is_scored_by_the_pitch_that_sounds():
    slide = Note(0, 1, 40, bends=((0.495, 0), (0.495, 2)))
    assert note_metrics([slide], [Note(0, 0.495, 40), Note(0.495, 0.505, 42)])["frame_f"] == 1
    assert note_metrics([slide], [Note(0, 1, 40)])["frame_f"] == pytest.approx(0.5)


def test_the_low_pass_baseline_loses_only_what_lies_below_the_part():
    low, part, high = (
        gain * np.sin(2 * np.pi * hz * np.arange(1000) / 1000) for hz, gain in ((5, 0.1), (50, 1), (300, 3))
    )
    metrics = separation_metrics(low + part + high, part, 0.5 * part)
    expected = {"sdr_db": 4, "rest_sdr_db": 9.01 / 0.25, "mix_sdr_db": 1 / 9.01, "low_pass_sdr_db": 100}
    assert metrics == pytest.approx({name: 10 * np.log10(ratio) for name, ratio in expected.items()})
