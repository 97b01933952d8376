"""The real package, with a tiny untrained network: this tests the adapter, and not how Demucs sounds."""

import numpy as np
import pytest
import torch

from ampfit.errors import ConfigError
from ampfit.songs.inference import demucs
from ampfit.songs.pretrained import load_separator, open_separator, part_of, save_demucs, weight_files

Network = pytest.importorskip("demucs.demucs").Demucs
RATE = 8000


@pytest.fixture
def network(tmp_path):
    torch.manual_seed(0)
    settings = {"sources": ["drums", "bass"], "channels": 4, "depth": 2, "samplerate": RATE, "segment": 1}
    network = Network(**settings).eval()
    (tmp_path / "repo").mkdir()
    package = {"klass": Network, "args": [], "kwargs": settings, "state": network.state_dict()}
    torch.save(package, tmp_path / "repo/tiny.th")
    return network


def song(seconds, rate=RATE):
    return (0.1 * np.random.default_rng(0).standard_normal((round(seconds * rate), 2))).astype(np.float32)


def test_the_part_is_demucss_own_bass(network, tmp_path):
    from demucs.apply import apply_model

    mix = song(1.5)
    ((part, rest),) = load_separator("demucs:repo/tiny", tmp_path).separate([mix], RATE)
    normalised = torch.tensor((mix.T - mix.mean()) / mix.std())[None]
    theirs = apply_model(network, normalised, shifts=0)[0, 1].numpy().T * mix.std()
    np.testing.assert_allclose(part, theirs, atol=1e-6)
    np.testing.assert_allclose(part + rest, mix, atol=1e-6)


@pytest.mark.services
@pytest.mark.parametrize("seconds", [0.3, 2, 3, 4.6])
def test_chunks_cover_the_song_once_at_any_rate(network, tmp_path, monkeypatch, seconds):
    monkeypatch.setattr(demucs, "_CHUNK_SECONDS", 2)
    monkeypatch.setattr(demucs, "_MARGIN_SECONDS", 1)
    separator, mono = load_separator("demucs:repo/tiny", tmp_path), song(seconds, 11_025)[:, 0]
    pairs = list(separator.separate(np.array_split(mono, 7), 11_025))
    np.testing.assert_allclose(np.concatenate([part + rest for part, rest in pairs])[:, 0], mono, atol=1e-6)
    save_demucs("demucs:repo/tiny", tmp_path, "bass", tmp_path / "model")
    whole = part_of(open_separator(tmp_path / "model"), mono, 11_025)
    np.testing.assert_array_equal(np.concatenate([part[:, 0] for part, _ in pairs]), whole)


def test_what_demucs_cannot_do_is_said(network, tmp_path):
    for weights, instrument, cause in (
        ("demucs:repo/tiny", "guitar", "separates drums, bass, but no guitar"),
        ("demucs:repo/other", "bass", "cannot load 'repo/other'"),
        ("demucs:nowhere/tiny", "bass", "no such folder"),
    ):
        with pytest.raises(ConfigError, match=cause):
            load_separator(weights, tmp_path, instrument)
    with pytest.raises(ConfigError, match="model=demucs"):
        weight_files("demucs:repo/tiny", tmp_path, separates=False)
