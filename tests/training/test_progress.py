"""A fit reports through one callback, can be stopped from it, and leaves the process as it was."""

import gc
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import torch
from support.training import LSTM, WAVENET, Reports, same_weights, tiny_job, tiny_parts, tiny_recipe
from threadpoolctl import threadpool_info

from ampfit.models.cascade import CascadeSettings
from ampfit.models.composite import BlendSettings, HybridSettings
from ampfit.models.distilled import DistilledSettings
from ampfit.models.linear import LinearSettings
from ampfit.models.tcn import TcnSettings
from ampfit.training.fit import fit_model

DISTILLED = DistilledSettings(
    student=WAVENET, teacher=CascadeSettings(stages=2, taps=8), teachers=1, recorded_share=0.2
)


class Stop(Exception):
    pass


def fit(settings, steps=40, **fields):
    return fit_model(tiny_parts(), settings, tiny_recipe(steps=steps), tiny_job(**{"threads": 2} | fields))


@pytest.fixture
def every_report(monkeypatch):
    monkeypatch.setattr("ampfit.progress.REPORT_SECONDS", 0)


@pytest.mark.parametrize(
    "settings",
    [
        DISTILLED,
        HybridSettings(network=WAVENET, taps=16),
        BlendSettings(main=LSTM, treble=LSTM),
        LinearSettings(),
    ],
    ids=lambda settings: settings.family,
)
def test_a_whole_fit_is_one_bar_on_the_callers_thread_and_prints_nothing(settings, every_report, capfd):
    reports, threads = Reports(), set()
    trained = fit(settings, on_progress=lambda each: (reports(each), threads.add(threading.current_thread())))
    bar = [each for each in reports if each.done is not None]
    done = [each.done for each in bar]
    assert (done[0], done.index(1), done) == (0, len(done) - 1, sorted(done))
    assert (bar[-1].error, bar[-1].seconds_left) == (trained.validation_esr, 0)
    assert {each.label for each in bar} == {"training"}
    assert threads == {threading.current_thread()}
    assert reports.messages and capfd.readouterr() == ("", "")


def test_reports_are_thinned_out_but_the_first_and_the_last_arrive(monkeypatch):
    monkeypatch.setattr("ampfit.progress.REPORT_SECONDS", 1e6)
    fit(WAVENET, on_progress=(reports := Reports()))
    assert [each.done for each in reports if not each.message] == [0, 1]


@pytest.mark.parametrize(
    "stop_at",
    [0.02, pytest.param(0.32, marks=pytest.mark.services), 0.7],
    ids=["teachers", "transfer set", "student"],
)
def test_the_callback_stops_every_thread_and_the_fit_resumes(stop_at, every_report, tmp_path):
    def stop(progress):
        if (progress.done or 0) > stop_at:
            raise Stop

    before = set(threading.enumerate())
    with pytest.raises(Stop):
        fit(DISTILLED, checkpoint_dir=tmp_path, on_progress=stop)
    gc.collect()
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
    resumed = fit(DISTILLED, checkpoint_dir=tmp_path, on_progress=(reports := Reports()))
    assert same_weights(resumed.model, fit(DISTILLED).model)
    if stop_at == 0.7:  # the student carries on from the step that it had reached
        assert not [each for each in reports if 0.36 < (each.done or 0) <= stop_at]


def test_pytorch_numpy_and_blas_are_left_as_they_were():
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()
        return generators, torch.get_num_threads(), [each["num_threads"] for each in threadpool_info()]

    before = state()
    fit(TcnSettings(blocks=1, channels=2), steps=2, backend="torch", threads=torch.get_num_threads() + 1)
    assert state() == before


@pytest.mark.services
@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_a_fresh_process_keeps_its_environment(backend):
    script = (
        "import os; before = dict(os.environ); from support.training import *;"
        "from ampfit.training.fit import fit_model;"
        "fit_model(tiny_parts(), LSTM, tiny_recipe(steps=4, player_activations='always'),"
        f"tiny_job('{backend}'));"
        "assert dict(os.environ) == before, os.environ.keys() - before.keys()"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("KMP", "TORCH"))}
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], env=environment, check=True)
