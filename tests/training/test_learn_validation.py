"""The end of a training learns from the validation part, and the figure that ranks is from before."""

from dataclasses import replace

import numpy as np
import pytest
from support.training import LSTM, WAVENET, same_weights, tiny_job, tiny_parts, tiny_recipe

from ampfit.exporting import export_model
from ampfit.models.cascade import CascadeSettings
from ampfit.models.composite import BlendSettings
from ampfit.models.container import ContainerSettings, sizes_in
from ampfit.models.distilled import DistilledSettings
from ampfit.models.wavenet import WaveNetSettings
from ampfit.training.fit import fit_model
from ampfit.training.validation import validation_esr

TAUGHT = DistilledSettings(
    student=WAVENET, teacher=CascadeSettings(stages=2, taps=8), teachers=1, teacher_effort=4, recorded_share=0
)
MODELS = {
    "wavenet": WAVENET,
    "lstm": LSTM,
    "taught": TAUGHT,
    "filtered": WaveNetSettings(
        layers=3, channels=4, input_filter={"kind": "butterworth", "cutoff_hz": 3500}
    ),
    "blend": BlendSettings(main=WAVENET, treble=LSTM, crossover_hz=3000),
    "container": ContainerSettings(full=WAVENET, lite=WaveNetSettings(layers=2, channels=2)),
}


def fit(parts, settings=WAVENET, job=None, **recipe):
    recipe = {"steps": 100, "learn_validation": 0.4} | recipe
    return fit_model(parts, settings, tiny_recipe({"stft": 0}, **recipe), job or tiny_job())


def loud_only_in_validation():
    """The device clips, and the training part is too quiet to show it."""
    quiet = tiny_parts(lambda dry, wet: (dry / 8, np.tanh(10 * dry / 8)))
    return replace(quiet, validation=tiny_parts(lambda dry, wet: (dry, np.tanh(10 * dry))).validation)


@pytest.mark.parametrize("name", MODELS)
def test_the_model_learns_what_only_validation_shows_and_its_figure_does_not(name):
    parts = loud_only_in_validation()
    trained, plain = (fit(parts, MODELS[name], steps=200, learn_validation=share) for share in (0.4, 0))
    assert trained.metrics["validation_esr"] == pytest.approx(validation_esr(trained.validated, parts), 1e-3)
    assert validation_esr(trained.model, parts) < 0.9 * plain.validation_esr
    assert trained.curve[-1].step == 120
    if name == "container":
        lite = validation_esr(sizes_in(trained.validated)[0], parts)
        assert trained.metrics["lite_validation_esr"] == pytest.approx(lite, 1e-3)


@pytest.mark.parametrize(
    ("name", "backend"), [("wavenet", "fused"), ("lstm", "fused"), ("lstm", "torch"), ("taught", "fused")]
)
def test_nothing_of_the_validation_part_is_learnt_before_its_last_figure(name, backend):
    parts = tiny_parts()
    other = replace(parts, validation=tiny_parts(train_lengths=(1, 1, 2000)).train[2:])
    first, second = (fit(each, MODELS[name], tiny_job(backend), steps=30) for each in (parts, other))
    assert [point.train_loss for point in first.curve] == [point.train_loss for point in second.curve]
    assert same_weights(first.validated, second.validated)
    assert not same_weights(first.model, second.model)


def test_without_it_the_model_is_the_validated_one():
    trained = fit(tiny_parts(), learn_validation=0)
    assert same_weights(trained.model, trained.validated) and trained.curve[-1].step == 100


def test_a_warm_start_that_the_last_weights_do_not_beat_is_kept():
    start = fit(tiny_parts()).model
    wrecked = fit(tiny_parts(), job=tiny_job(warm_start=start), steps=4, optimizer={"learning_rate": 0.3})
    assert validation_esr(wrecked.model, tiny_parts()) == pytest.approx(
        validation_esr(start, tiny_parts()), 1e-3
    )


@pytest.mark.parametrize("stop_at", [0.3, 0.59, 0.8])
def test_it_resumes_to_the_same_weights_and_figure(tmp_path, monkeypatch, stop_at):
    monkeypatch.setattr("ampfit.progress.REPORT_SECONDS", 0)

    def stop(progress):
        if (progress.done or 0) > stop_at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(tiny_parts(), job=tiny_job(checkpoint_dir=tmp_path, on_progress=stop))
    unbroken = fit(tiny_parts())
    for _ in ("resumed", "already finished"):
        again = fit(tiny_parts(), job=tiny_job(checkpoint_dir=tmp_path))
        assert same_weights(again.model, unbroken.model) and again.validation_esr == unbroken.validation_esr


def test_a_warm_start_that_has_learnt_the_validation_part_does_not_flatter_the_figure(tmp_path):
    first = fit(tiny_parts(), steps=200)
    export_model(first.model, tmp_path, validation_esr=first.validation_esr)
    again = fit(tiny_parts(), job=tiny_job(home=tmp_path), steps=4, warm_start="model.nam")
    assert validation_esr(again.validated, tiny_parts()) < again.validation_esr == first.validation_esr
