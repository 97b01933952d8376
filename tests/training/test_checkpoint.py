import threading

import pytest
from filelock import FileLock
from support.training import (
    LSTM,
    WAVENET,
    Reports,
    interrupt_at_point,
    same_weights,
    tiny_job,
    tiny_parts,
    tiny_recipe,
)

from ampfit.errors import TrainingError
from ampfit.progress import ignore
from ampfit.training.network import train_network


def train(folder, network=WAVENET, on_point=None, parts=None, reports=ignore, **recipe):
    job = tiny_job(checkpoint_dir=folder, on_point=on_point, on_progress=reports)
    return train_network(parts or tiny_parts(), network, tiny_recipe(**{"steps": 70} | recipe), job)


@pytest.mark.parametrize("network", [WAVENET, LSTM], ids=["wavenet", "lstm"])
@pytest.mark.parametrize("optimizer", [{"name": "soap"}, {"name": "adam", "schedule": "plateau"}])
def test_a_run_interrupted_again_and_again_ends_with_the_same_weights(
    tmp_path, monkeypatch, network, optimizer
):
    monkeypatch.setattr("ampfit.training.loop.CHECKPOINT_SECONDS", 0)
    recipe = {"optimizer": optimizer, "player_activations": "always"}
    unbroken = train(None, network, **recipe)
    for number in (1, 2, 3, 4):
        with pytest.raises(KeyboardInterrupt):
            train(tmp_path, network, interrupt_at_point(number), **recipe)
    heard, reports = [], Reports()
    resumed = train(tmp_path, network, heard.append, reports=reports, **recipe)
    assert next(each.done for each in reports if each.done) > 0.8
    assert same_weights(resumed.model, unbroken.model)
    assert [(point.step, point.train_loss) for point in heard] == [
        (point.step, point.train_loss) for point in unbroken.curve
    ]


def test_a_finished_run_returns_without_training_but_only_for_its_own_problem(tmp_path):
    first = train(tmp_path)
    assert train(tmp_path).curve == first.curve  # the seconds too
    assert train(tmp_path, steps=20).steps == 20
    assert train(tmp_path, parts=tiny_parts(lambda dry, wet: (dry[1:], wet[:-1]))).curve != first.curve


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
        lambda data: data.replace(b'step\\": 70', b'step\\": 60'),
        lambda data: data.replace(b'version":"2', b'version":"9'),
    ],
)
def test_an_unusable_checkpoint_is_announced_and_trained_again(tmp_path, damage):
    first = train(tmp_path)
    (path,) = tmp_path.glob("*.safetensors")
    path.write_bytes(damage(path.read_bytes()))
    again = train(tmp_path, reports=(reports := Reports()))
    assert same_weights(again.model, first.model) and again.seconds != first.seconds
    assert str(path) in reports.messages[0]


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    monkeypatch.setattr("ampfit.training.loop.CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, on_point=interrupt_at_point(3))
    (path,) = tmp_path.glob("*.safetensors")
    return path


def test_another_runs_state_under_this_runs_name_is_not_resumed(interrupted, tmp_path):
    train(tmp_path / "other", seed=1)
    next((tmp_path / "other").glob("*.safetensors")).replace(interrupted)
    assert same_weights(train(tmp_path, reports=(reports := Reports())).model, train(None).model)
    assert str(interrupted) in reports.messages[0]


def test_a_second_trainer_waits_and_says_so(tmp_path):
    train(tmp_path)
    (path,) = tmp_path.glob("*.safetensors")
    waiting, results = threading.Event(), []
    second = threading.Thread(target=lambda: results.append(train(tmp_path, reports=lambda _: waiting.set())))
    with FileLock(path.with_suffix(".lock")):
        second.start()
        assert waiting.wait(60)
        second.join(0.3)
        assert not results
    second.join()
    assert results


def test_an_unwritable_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(TrainingError, match="cannot write a checkpoint"):
        train(tmp_path / "file" / "checkpoints")
