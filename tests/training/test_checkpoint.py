import json
import threading

import numpy as np
import pytest
from filelock import FileLock
from safetensors import safe_open
from safetensors.numpy import load_file, save_file
from support.training import (
    LSTM,
    WAVENET,
    interrupt_at_point,
    same_weights,
    tiny_job,
    tiny_parts,
    tiny_recipe,
)

from ampfit.errors import TrainingError
from ampfit.training.recipes.network import train_network


def train(folder, network=WAVENET, on_point=None, parts=None, **recipe):
    job = tiny_job(checkpoint_dir=folder, on_point=on_point)
    return train_network(parts or tiny_parts(), network, tiny_recipe(**{"steps": 70} | recipe), job)


@pytest.mark.parametrize("network", [WAVENET, LSTM], ids=["wavenet", "lstm"])
@pytest.mark.parametrize("optimizer", [{"name": "soap"}, {"name": "adam", "schedule": "plateau"}])
def test_a_run_interrupted_again_and_again_ends_with_the_same_weights(
    tmp_path, monkeypatch, capsys, network, optimizer
):
    monkeypatch.setattr("ampfit.training.loop.CHECKPOINT_SECONDS", 0)
    recipe = {"optimizer": optimizer, "player_activations": "always"}
    unbroken = train(None, network, **recipe)
    for number in (1, 2, 3, 4):
        with pytest.raises(KeyboardInterrupt):
            train(tmp_path, network, interrupt_at_point(number), **recipe)
    heard = []
    resumed = train(tmp_path, network, heard.append, **recipe)
    assert "resuming at step 6" in capsys.readouterr().err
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
def test_an_unusable_checkpoint_is_announced_and_trained_again(tmp_path, capsys, damage):
    first = train(tmp_path)
    (path,) = tmp_path.glob("*.safetensors")
    path.write_bytes(damage(path.read_bytes()))
    assert same_weights(train(tmp_path).model, first.model)
    assert "starting again" in capsys.readouterr().err


def as_version_1(path, damage=lambda arrays, state: None):
    arrays = {name: array.copy() for name, array in load_file(path).items()}
    with safe_open(path, "numpy") as file:
        state = json.loads(file.metadata()["state"].replace("_error", "_esr"))
    damage(arrays, state)
    save_file(
        arrays, path, {"format": "ampfit-checkpoint", "format_version": "1", "position": json.dumps(state)}
    )


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    monkeypatch.setattr("ampfit.training.loop.CHECKPOINT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, on_point=interrupt_at_point(3))
    (path,) = tmp_path.glob("*.safetensors")
    return path


def test_a_checkpoint_without_a_checksum_resumes(interrupted, capsys):
    as_version_1(interrupted)
    assert same_weights(train(interrupted.parent).model, train(None).model)
    assert "resuming at step 52" in capsys.readouterr().err


@pytest.mark.parametrize(
    "damage",
    [
        lambda arrays, _: arrays["weights"].put(3, np.nan),
        lambda arrays, _: arrays["weights"].put(3, 1e37),  # one flipped bit of an exponent
        lambda arrays, _: arrays["best"].fill(0),
        lambda arrays, _: arrays["optimizer.square"].put(0, -1),
        lambda arrays, _: arrays["optimizer.0.left"].fill(0),
        lambda arrays, _: arrays.pop("average"),
        lambda _, state: state.update(step=700),
        lambda _, state: state.update(step="many"),
        lambda _, state: state.update(finished=True),
        lambda _, state: state.update(loss_sum=float("nan")),
    ],
)
def test_damage_is_noticed_without_a_checksum_too(interrupted, capsys, damage):
    as_version_1(interrupted, damage)
    assert same_weights(train(interrupted.parent).model, train(None).model)
    assert capsys.readouterr().err.count(f"the checkpoint {interrupted} is damaged") == 1


def test_another_runs_state_under_this_runs_name_is_not_resumed(interrupted, tmp_path, capsys):
    train(tmp_path / "other", seed=1)
    next((tmp_path / "other").glob("*.safetensors")).replace(interrupted)
    assert same_weights(train(tmp_path).model, train(None).model)
    assert "does not match its checksum" in capsys.readouterr().err


def test_a_second_trainer_waits_and_says_so(tmp_path, monkeypatch):
    train(tmp_path)
    (path,) = tmp_path.glob("*.safetensors")
    waiting, results = threading.Event(), []
    monkeypatch.setattr("ampfit.training.checkpoint.announce", lambda *_: waiting.set())
    second = threading.Thread(target=lambda: results.append(train(tmp_path)))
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
