import numpy as np
import pytest
from support.training import (
    LSTM,
    RATE,
    WAVENET,
    interrupt_at_point,
    same_weights,
    tiny_job,
    tiny_parts,
    tiny_recipe,
)

from ampfit.audio.parts import Segment, joined_dry
from ampfit.config.base import parse
from ampfit.errors import ConfigError, TrainingError
from ampfit.formats.write import export_model
from ampfit.models.composite import BlendSettings, HybridSettings
from ampfit.models.distilled import DistilledSettings
from ampfit.models.families import ImportedSettings, ModelSettings, input_files, revisions
from ampfit.models.linear import LinearSettings, linear_model
from ampfit.models.model import save_model
from ampfit.training import lessons, loop
from ampfit.training.fit import fit_model
from ampfit.training.lessons import make_lessons, with_recording, without_aliases


def distil(job=None, steps=60, optimizer=None, **settings):
    recipe = tiny_recipe({"stft": 0, "silence": 0.01}, optimizer, steps=steps)
    return fit_model(tiny_parts(), DistilledSettings(student=WAVENET, **settings), recipe, job or tiny_job())


def test_the_budget_is_the_whole_runs_and_there_is_one_curve():
    heard = []
    trained = distil(tiny_job(on_point=heard.append), steps=600)
    steps = [point.step for point in trained.curve]
    assert (trained.steps, trained.used["training.steps"], steps[-1]) == (600, 600, 600)
    assert (steps, heard) == (sorted(set(steps)), list(trained.curve))
    assert trained.model.spec == WAVENET.spec()
    assert trained.validation_esr < 0.03  # the best linear filter leaves 0.08


def test_the_number_of_cores_does_not_change_the_weights():
    assert same_weights(*(distil(tiny_job(threads=threads), teachers=3).model for threads in (1, 2)))


@pytest.mark.parametrize("point", [2, 6], ids=["among the teachers", "in the student"])
def test_an_interrupted_run_resumes_to_the_same_weights(point, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        distil(tiny_job(threads=2, checkpoint_dir=tmp_path, on_point=interrupt_at_point(point)))
    resumed, unbroken = distil(tiny_job(checkpoint_dir=tmp_path)), distil()
    assert "resuming at step" in capsys.readouterr().err
    assert same_weights(resumed.model, unbroken.model)
    assert [p.step for p in resumed.curve] == [p.step for p in unbroken.curve]


@pytest.mark.parametrize(
    "teacher",
    [
        BlendSettings(main=LSTM, treble=LSTM),
        HybridSettings(network=WAVENET, taps=16),
        LinearSettings(taps=16),
    ],
    ids=lambda teacher: teacher.family,
)
def test_a_teacher_that_nam_cannot_play_becomes_a_nam_file(teacher, tmp_path):
    trained = distil(steps=300, teacher=teacher, teachers=1)
    assert trained.validation_esr < 0.15
    export_model(trained.model, tmp_path, name="student", dry=joined_dry(tiny_parts().validation))
    assert (tmp_path / "model.nam").is_file()


def test_a_file_teaches_and_leaves_the_whole_budget_to_the_student(tmp_path):
    save_model(linear_model(np.array([1.0], np.float32), RATE), tmp_path / "wire")
    teacher = ImportedSettings(path="wire")
    trained = distil(tiny_job(home=tmp_path), steps=200, teacher=teacher, recorded_share=0)
    assert trained.steps == 200
    assert trained.curve[-1].train_loss < trained.curve[-1].validation_error / 3  # it follows the wire
    settings = DistilledSettings(teacher=teacher)
    assert input_files(settings, tmp_path) == {"wire": tmp_path / "wire"}
    assert revisions(settings).keys() == {"distilled", "wavenet", "imported"}


def test_a_teacher_that_diverges_stops_the_others_with_its_own_message():
    with pytest.raises(TrainingError, match=r"teacher . of 2.*diverged"):
        distil(tiny_job(threads=2), steps=600, optimizer={"learning_rate": 1e6})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"teacher": {"family": "distilled"}}, "not distilled itself"),
        ({"student": {"family": "hybrid"}}, "must be one of wavenet"),
        ({"student": {"family": "recurrent", "input_filter": {"kind": "blackman"}}}, "one network"),
    ],
)
def test_what_cannot_be_distilled_is_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        parse(ModelSettings, {"family": "distilled", **settings}, "model")


def test_lessons_are_the_teachers_mean_and_do_not_grow_with_the_capture(monkeypatch):
    monkeypatch.setattr(lessons, "MOST_SECONDS", 40)
    half_an_hour = np.broadcast_to(np.float32(0.1), 1800 * RATE)
    part = (*tiny_parts().train * 1000, Segment("long", half_an_hour, half_an_hour))
    teachers = [linear_model(np.array([gain], np.float32), RATE) for gain in (1, 3)]
    made = make_lessons(part, RATE, teachers, seconds=1e6, seed=0, threads=2)
    assert sum(len(lesson.wet) for lesson in made) == 40 * RATE
    for lesson in made:
        np.testing.assert_allclose(lesson.wet, 2 * lesson.dry, atol=1e-4)
    assert any(not lesson.dry[-100:].any() for lesson in made)
    short = tiny_parts().train
    assert sum(len(each.wet) for each in with_recording(made, short, 0.2)) == 50 * RATE


def test_a_tones_harmonics_are_kept_and_its_aliases_are_not():
    phase = 2 * np.pi * 101 / 512 * np.arange(2000)
    harmonics = np.sin(phase) + 0.5 * np.cos(2 * phase)
    cleaned = without_aliases((harmonics + 0.3 * np.sin(3 * phase)).astype(np.float32), 101, 512)
    np.testing.assert_allclose(cleaned, harmonics, atol=1e-5)
