"""Recurrent, linear and composite models in the streaming engine."""

from itertools import cycle

import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve
from support.memory import least_peak_bytes
from support.nam_core import play_nam_core
from support.recurrent import RATE, activations, noise, random_filter, random_recurrent, relative_error

from ampfit.formats.load import load_any
from ampfit.models.composite import combine
from ampfit.models.engine import open_stream, play
from ampfit.models.recurrent.module import recurrent

LSTM, GRU = (
    random_recurrent(cell="lstm", hidden=19, skip_gain=1),
    random_recurrent(cell="gru", hidden=8, layers=2),
)
LONG_FILTER = random_filter(5000, bias=0.1)
BLEND = combine("parallel", LSTM, combine("series", random_filter(20), GRU, LONG_FILTER))
MODELS = pytest.mark.parametrize(
    "model", [LSTM, GRU, LONG_FILTER, BLEND], ids=["lstm", "gru", "fir", "blend"]
)


@pytest.mark.parametrize("cell", ["lstm", "gru"])
@pytest.mark.parametrize(("hidden", "layers", "as_played"), [(1, 1, False), (40, 3, False), (17, 2, True)])
def test_a_recurrent_model_plays_as_pytorch_after_half_a_second_of_silence(cell, hidden, layers, as_played):
    model = random_recurrent(cell=cell, hidden=hidden, layers=layers, skip_gain=0.5, initial_state=True)
    for layer in range(layers):  # a memory so long that the initial state and the settling both matter
        model.weights[f"{layer}.bias_ih"][hidden : 2 * hidden] += 7
        if cell == "lstm":
            model.weights[f"{layer}.bias_ih"][:hidden] -= 7
    dry = noise(200)
    weights = {name: torch.tensor(weight).double() for name, weight in model.weights.items()}
    padded = torch.tensor(np.pad(dry, (RATE // 2, 0)))[None].double()
    expected, _ = recurrent(model.spec, weights, padded, **activations(as_played))
    assert relative_error(play(model, dry, as_played=as_played), expected[0, RATE // 2 :].numpy()) < 5e-4


def test_an_lstm_as_played_matches_nam_core(real_data):
    path, dry = real_data / "nam" / "lstm.nam", 0.3 * noise(4000)
    assert relative_error(play(load_any(path), dry, as_played=True), play_nam_core(path, dry)) < 1e-4


@pytest.mark.parametrize("taps", [1, 7, 1024, 1025, 2048, 3000, 32768])
def test_a_filter_plays_its_convolution_with_no_latency(taps):
    model, dry = random_filter(taps, bias=0.25), noise(40_000)
    expected = fftconvolve(dry.astype(float), model.weights["response"])[: len(dry)] + 0.25
    assert relative_error(play(model, dry), expected) < 2e-6


def test_members_in_series_feed_each_other_and_in_parallel_add():
    dry, silence = noise(20_000), np.zeros(6000, np.float32)
    chained = play(LONG_FILTER, play(GRU, play(random_filter(20), np.concatenate([silence, dry]))))
    assert relative_error(play(BLEND, dry), play(LSTM, dry) + chained[len(silence) :]) < 1e-5


def test_a_filter_after_a_network_starts_settled_on_the_networks_offset():
    silence = np.zeros(6000, np.float32)
    settled = play(LSTM, silence)[0] * LONG_FILTER.weights["response"].sum() + 0.1
    assert np.allclose(play(combine("series", LSTM, LONG_FILTER), silence), settled, atol=1e-5)


@MODELS
@pytest.mark.parametrize("sizes", [[1], [64], [3, 0, 1500, 9000, 1]], ids=str)
def test_blocks_of_any_size_join_without_a_click(model, sizes):
    dry = noise(2500 if sizes == [1] else 30_000)
    stream, out, start = open_stream(model), np.empty_like(dry), 0
    stream.process(noise(777, seed=1), out[:777])
    stream.reset()
    for size in cycle(sizes):
        stream.process(dry[start : start + size], out[start : start + size])
        start += size
        if start >= len(dry):
            break
    assert np.array_equal(out, play(model, dry))


def test_a_recurrent_stream_refuses_an_output_that_is_too_short():
    with pytest.raises(ValueError, match="do not fit"):
        open_stream(LSTM).process(noise(64), np.empty(63, np.float32))


@MODELS
def test_playing_allocates_no_buffers(model):
    stream, dry, out = open_stream(model), noise(20_000), np.empty(20_000, np.float32)
    # Python's views; the smallest buffer would be one partition of 1,024 floats.
    assert least_peak_bytes(lambda: stream.process(dry, out)) < 4096
