import json

import numpy as np
import pytest
import torch

from ampfit.errors import FormatError
from ampfit.models.modules import shapes_of
from ampfit.songs.inference import deep_salience, features, networks
from ampfit.songs.inference.separation import separate
from ampfit.songs.model import (
    SHIPPED,
    SongModel,
    load_song_model,
    save_song_model,
    shipped_model,
    weight_shapes,
)
from ampfit.songs.settings import DeepSalienceSettings, HarmonicSettings, MaskSettings
from ampfit.songs.training.objectives import TORCH

RANDOM = np.random.default_rng(0)


def noise(*shape):
    return RANDOM.standard_normal(shape, np.float32)


@pytest.mark.parametrize(
    ("network", "settings", "shapes"),
    [
        (
            networks.harmonic,
            HarmonicSettings(instrument="guitar", attention_channels=8),
            [(2, 51, 240, features.PITCH_FEATURES), (2, 1, 240, features.BANDS)],
        ),
        (
            networks.mask,
            MaskSettings(attack_channels=8, low_channels=8),
            [(2, 9, 64, features.MASK_FEATURES), (2, 9, 1, 2 * features.BANDS)],
        ),
    ],
)
def test_numpy_plays_what_pytorch_trains(network, settings, shapes):
    weights = {name: 0.1 * noise(*shape) for name, shape in weight_shapes(settings).items()}
    inputs = [noise(*shape) for shape in shapes]
    tensors = networks.Layers({name: torch.tensor(weight) for name, weight in weights.items()}, TORCH)
    expected = network(settings, tensors, *map(torch.tensor, inputs)).numpy()
    found = network(settings, networks.Layers(weights), *inputs)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_deep_salience_has_the_input_and_the_output_of_the_thesis():
    times = np.arange(250 * deep_salience.HOP) / deep_salience.RATE
    stack = deep_salience.harmonic_cqt(np.sin(2 * np.pi * 220 * times).astype(np.float32), margin=100)
    assert stack.shape == (6, 360, 50)
    a3 = 5 * (57 - 24) + 2
    assert stack[:, :, 25].argmax(axis=1).tolist() == [a3 + 60, a3, a3 - 60, a3 - 95, a3 - 120, a3 - 139]
    settings = DeepSalienceSettings(filters=(4, 3, 3, 3, 2))
    module = deep_salience.module(settings)
    assert shapes_of(module) == weight_shapes(settings)
    assert module(torch.tensor(stack[None])).shape == (1, 1, 72, 50)


def test_the_spectrum_goes_back_to_its_signal():
    signal = np.sin(np.arange(8192) * 0.05, dtype=np.float32)
    np.testing.assert_allclose(
        features.waveform(features.spectrum(signal))[1024:-1024], signal[1024:-1024], atol=1e-4
    )


def test_the_shipped_model_is_a_small_bass_separator():
    assert shipped_model().separates and shipped_model().instrument.name == "bass"
    assert sum(file.stat().st_size for file in SHIPPED.iterdir()) < 10e6


def test_a_stored_model_comes_back_and_damage_is_explained(tmp_path):
    model = shipped_model().transcriber
    save_song_model(model, tmp_path)
    loaded = load_song_model(tmp_path)
    assert loaded.settings == model.settings
    np.testing.assert_equal(loaded.weights, model.weights)

    description = json.loads((tmp_path / "model.json").read_text())
    description["network"]["channels"] += 1
    (tmp_path / "model.json").write_text(json.dumps(description))
    with pytest.raises(FormatError, match=r"model\.json"):
        load_song_model(tmp_path)
    (tmp_path / "weights.safetensors").write_bytes(b"cut")
    with pytest.raises(FormatError, match="damaged"):
        load_song_model(tmp_path)


def test_a_model_of_format_1_opens_and_separates_each_channel_alike(tmp_path):
    weights = {name: 0.05 * noise(*shape) for name, shape in weight_shapes(MaskSettings()).items()}
    save_song_model(SongModel(MaskSettings(), weights), tmp_path)
    sizes = {"augment": True, "channels": 24, "context_channels": 40}
    guide = {
        "family": "harmonic",
        "instrument": "bass",
        "hears": "mix",
        "dilations": [1, 2, 4, 8, 1],
        **sizes,
    }
    network = {"family": "mask", "guide": guide, "dilations": [1, 2, 4, 1], **sizes}
    document = {"format": "ampfit-song-model", "format_version": 1, "network": network}
    (tmp_path / "model.json").write_text(json.dumps(document))
    model = load_song_model(tmp_path)
    assert model.weight_count == 143_565  # as it was released
    part, _ = next(separate(model, [np.outer(noise(8000), np.float32([1, 0.5]))], 8000))
    assert part.std() > 0.01
    np.testing.assert_allclose(part[:, 1], part[:, 0] / 2, atol=1e-5)
