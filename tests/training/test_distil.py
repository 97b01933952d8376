import numpy as np
import pytest
from support.training import (
    LSTM,
    RATE,
    WAVENET,
    Reports,
    same_weights,
    tiny_job,
    tiny_parts,
    tiny_recipe,
)

from ampfit.audio.parts import Segment, joined_dry
from ampfit.config.base import parse
from ampfit.errors import ConfigError, TrainingError
from ampfit.exporting import export_model
from ampfit.models.cascade import CascadeSettings
from ampfit.models.composite import BlendSettings, HybridSettings
from ampfit.models.distilled import DistilledSettings
from ampfit.models.engine import play, play_rows
from ampfit.models.families import ImportedSettings, ModelSettings, input_files, revisions
from ampfit.models.linear import LinearSettings, linear_model
from ampfit.models.model import Model, save_model
from ampfit.training.batches import Batch, mixed
from ampfit.training.distillation import distil as distillation
from ampfit.training.distillation import transfer_set
from ampfit.training.distillation.transfer_set import make_transfer_set, without_aliases
from ampfit.training.fit import fit_model

SMALL = CascadeSettings(stages=2, taps=8)


def distil(job=None, steps=60, optimizer=None, **settings):
    recipe = tiny_recipe({"stft": 0, "silence": 0.01}, optimizer, steps=steps)
    settings = DistilledSettings(student=WAVENET, **{"teacher": SMALL} | settings)
    return fit_model(tiny_parts(), settings, recipe, job or tiny_job())


def gain(factor):
    return linear_model(np.array([factor], np.float32), RATE)


def treble_only(factor):
    """Unlike the capture at any level or delay."""
    return linear_model(np.float32([1, -2, 1]) * np.float32(factor), RATE)


def test_teachers_help_and_the_steps_and_the_curve_are_the_students():
    heard = []
    trained = distil(tiny_job(on_point=heard.append), steps=200, teachers=2, teacher_effort=4)
    assert (trained.steps, trained.used["training.steps"], trained.curve[-1].step) == (200, 200, 200)
    assert heard == list(trained.curve)
    assert trained.model.spec == WAVENET.spec()
    assert trained.used["teaching.recorded_share"] < 0.5
    assert trained.used["teaching.validation_esr"] < trained.validation_esr < 0.03  # a filter leaves 0.08


def test_teachers_that_know_no_better_are_ignored(tmp_path):
    save_model(treble_only(0.1), tmp_path / "wire")
    ignoring = distil(tiny_job(home=tmp_path), teacher=ImportedSettings(path="wire"))
    plain = fit_model(tiny_parts(), WAVENET, tiny_recipe({"stft": 0, "silence": 0.01}, steps=60), tiny_job())
    assert same_weights(ignoring.model, plain.model)
    assert ignoring.used["teaching.recorded_share"] == 1


def test_a_recipes_teachers_are_cascades_and_a_short_budget_has_none(monkeypatch):
    def taught(steps):
        return fit_model(tiny_parts(), WAVENET, tiny_recipe(steps=steps, teachers=1), tiny_job())

    monkeypatch.setattr(distillation, "LEAST_EFFORT", 20 / 6000)
    assert "teaching.validation_esr" not in taught(19).used
    named = DistilledSettings(student=WAVENET, teacher=CascadeSettings(), teachers=1)
    assert taught(21).used == fit_model(tiny_parts(), named, tiny_recipe(steps=21), tiny_job()).used


def test_a_warm_start_keeps_its_teachers_and_is_never_made_worse(monkeypatch):
    monkeypatch.setattr(distillation, "LEAST_EFFORT", 0)
    start = fit_model(tiny_parts(), WAVENET, tiny_recipe(steps=100), tiny_job())
    recipe = tiny_recipe(None, {"learning_rate": 0.3}, steps=10, teachers=1)
    again = fit_model(tiny_parts(), LSTM, recipe, tiny_job(warm_start=start.model))
    assert "teaching.validation_esr" in again.used and again.model.spec == start.model.spec
    assert again.validation_esr <= 1.001 * start.validation_esr


def test_the_number_of_cores_does_not_change_the_teachers():
    one, two = (distil(tiny_job(threads=threads), teachers=3, recorded_share=0.2) for threads in (1, 2))
    assert same_weights(one.model, two.model)


@pytest.mark.parametrize(
    "teacher",
    [
        BlendSettings(main=LSTM, treble=LSTM),
        HybridSettings(network=WAVENET, taps=16),
        LinearSettings(taps=16),
    ],
    ids=lambda teacher: teacher.family,
)
@pytest.mark.services
def test_a_teacher_that_nam_cannot_play_becomes_a_nam_file(teacher, tmp_path):
    trained = distil(steps=300, teacher=teacher, teachers=1, recorded_share=0.25)
    assert trained.validation_esr < 0.15
    export_model(trained.model, tmp_path, dry=joined_dry(tiny_parts().validation))
    assert (tmp_path / "model.nam").is_file()


def test_a_file_teaches_however_wrong_it_is_if_the_user_says_how_much(tmp_path):
    save_model(linear_model(np.float32([0.8, 0, 0, 0.6]), RATE), tmp_path / "wire")
    teacher = ImportedSettings(path="wire")
    trained = distil(tiny_job(home=tmp_path), steps=200, teacher=teacher, recorded_share=0)
    assert trained.validation_esr == pytest.approx(trained.used["teaching.validation_esr"], rel=0.3)
    assert trained.curve[-1].train_loss < trained.curve[-1].validation_error / 3  # it follows the wire
    settings = DistilledSettings(teacher=teacher)
    assert input_files(settings, tmp_path) == {"wire": tmp_path / "wire"}
    assert revisions(settings).keys() == {"distilled", "wavenet", "imported"}


def test_a_file_that_is_worse_than_silence_is_said_to_be(tmp_path):
    save_model(treble_only(4), tmp_path / "wire")
    job = tiny_job(home=tmp_path, on_progress=(reports := Reports()))
    distil(job, teacher=ImportedSettings(path="wire"), recorded_share=0)
    assert "another device" in " ".join(reports.messages)


def test_a_training_that_diverges_stops_the_others_with_its_own_message():
    with pytest.raises(TrainingError, match=r"draft.*diverged"):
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


def test_the_transfer_set_is_the_teachers_mean_and_does_not_grow_with_the_capture(monkeypatch):
    monkeypatch.setattr(transfer_set, "MOST_SECONDS", 40)
    half_an_hour = np.broadcast_to(np.float32(0.1), 1800 * RATE)
    part = (*tiny_parts().train * 1000, Segment("long", half_an_hour, half_an_hour))
    made = make_transfer_set(
        part, RATE, [(0.75, gain(1)), (0.25, gain(5))], seconds=1e6, seed=[0], job=tiny_job(threads=2)
    )
    assert sum(len(segment.wet) for segment in made) == 42 * RATE  # with the tones
    for segment in made:
        np.testing.assert_allclose(segment.wet, 2 * segment.dry, atol=1e-3)
        assert np.abs(segment.dry).max() <= 1.501 * np.abs(joined_dry(tiny_parts().train)).max()


def test_the_recording_gets_its_share_of_the_rows():
    ones, zeros = np.ones((2, 4), np.float32), np.zeros((2, 4), np.float32)
    batches = [mixed(Batch(ones, ones, ones / 2), Batch(zeros, zeros, None), n, 0.3) for n in range(50)]
    assert np.mean([batch.wet for batch in batches]) == pytest.approx(0.3, abs=0.02)
    assert all(np.array_equal(batch.scored, 1 - batch.dry / 2) for batch in batches)


def test_a_long_recording_needs_no_teachers(monkeypatch):
    monkeypatch.setattr(distillation, "_ENOUGH_SECONDS", 1)
    monkeypatch.setattr(distillation, "LEAST_EFFORT", 0)
    trained = fit_model(tiny_parts(), WAVENET, tiny_recipe(steps=20, teachers=1), tiny_job())
    assert (trained.steps, "teaching.validation_esr" in trained.used) == (20, False)


def test_rows_played_at_once_are_what_each_would_be_alone():
    model = Model(SMALL.spec(), SMALL.spec().initial_weights(0), RATE)
    dry = np.random.default_rng(0).standard_normal((3, 700), np.float32)
    np.testing.assert_allclose(
        play_rows(model, dry, RATE, [{}] * len(dry)), [play(model, row) for row in dry], atol=1e-6
    )


def test_a_tones_harmonics_are_kept_and_its_aliases_are_not():
    phase = 2 * np.pi * 101 / 512 * np.arange(2000)
    harmonics = np.sin(phase) + 0.5 * np.cos(2 * phase)
    cleaned = without_aliases((harmonics + 0.3 * np.sin(3 * phase)).astype(np.float32), 101, 512)
    np.testing.assert_allclose(cleaned, harmonics, atol=1e-5)


def test_no_more_teachers_are_trained_if_the_first_is_no_better_than_the_draft():
    finished = []

    def fit(parts, settings, recipe, job):
        is_later = recipe.training.seed > 1
        trained = fit_model(
            parts, settings, recipe.changed("training", steps=50_000) if is_later else recipe, job
        )
        finished.append(recipe.training.seed)
        return trained

    settings = DistilledSettings(student=WAVENET, teacher=SMALL, teacher_effort=0.02)
    trained = distillation.distil(tiny_parts(), settings, tiny_recipe(steps=400), tiny_job(), fit)
    assert (trained.used["teaching.recorded_share"], finished) == (1, [0, 1])
