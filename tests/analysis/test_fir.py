import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import freqz, lfilter
from support.recurrent import noise, relative_error

from ampfit.analysis.fir import NormalEquations, colour, correlations, deconvolved, fit_best_fir
from ampfit.audio.parts import Segment

RATE = 8000
BODY = noise(400, seed=9) * np.exp(-np.arange(400) / 150).astype(np.float32) / 5


def through_body(samples, seed, hiss=0.0):
    dry = lfilter([1], [1, -0.9], noise(samples + 500, seed=seed)).astype(np.float32)
    wet = (lfilter(BODY, 1, dry) + hiss * noise(len(dry), seed=seed + 50)).astype(np.float32)
    return Segment("take", dry[500:], wet[500:], lead_in=dry[:500])


@given(
    shapes=st.lists(
        st.tuples(st.sampled_from([1, 7, 60, 20_000]), st.integers(0, 50)), min_size=1, max_size=3
    ),
    taps=st.integers(1, 30),
)
def test_the_quadratic_form_is_the_squared_error_of_the_convolution(shapes, taps):
    segments = [
        Segment("take", noise(n, seed=1), noise(n, seed=2), noise(lead, seed=3)) for n, lead in shapes
    ]
    response = noise(taps, seed=4).astype(float)
    errors = [
        lfilter(response, 1, np.concatenate([s.lead_in, s.dry]))[len(s.lead_in) :] - s.wet for s in segments
    ]
    equations = NormalEquations([correlations(segment, 30) for segment in segments], taps)
    assert equations.error(response) == pytest.approx(np.sum(np.concatenate(errors) ** 2))


def test_a_linear_device_is_recovered_at_the_shortest_length_that_holds_it():
    response = fit_best_fir((through_body(6000, 1), through_body(3000, 2)), (through_body(3000, 3),), RATE)
    assert len(response) == 512
    assert relative_error(response, np.pad(BODY, (0, 112))) < 1e-3


def test_on_short_noisy_audio_it_beats_plain_least_squares():
    train = through_body(2000, 1, hiss=6)
    response = fit_best_fir((train,), (through_body(4000, 2, hiss=6),), RATE)
    history = np.lib.stride_tricks.sliding_window_view(np.concatenate([train.lead_in, train.dry]), 400)
    plain = np.linalg.lstsq(history[-2000:, ::-1], train.wet)[0]
    fresh = through_body(8000, 3)
    ours, theirs = (
        relative_error(lfilter(taps, 1, fresh.dry)[500:], fresh.wet[500:]) for taps in (response, plain)
    )
    assert ours < 0.95 * theirs


def test_silence_gives_a_silent_filter():
    silent = (Segment("take", np.zeros(500, np.float32), noise(500)),)
    assert not fit_best_fir(silent, silent, RATE).any()


def test_deconvolution_undoes_a_filter_that_is_not_minimum_phase():
    response, signal = np.float32([0, 0.4, 1, 0, 0.2]), np.pad(noise(5000), 100)
    assert relative_error(deconvolved(lfilter(response, 1, signal), response), signal) < 0.03


def test_the_colour_has_the_gain_without_the_delay():
    response = np.pad(np.float32([0.3, 1, 0.3]), (700, 0))
    short = colour(response)
    assert relative_error(abs(freqz(short)[1]), abs(freqz(response)[1])) < 0.02
    assert np.sum(short[:3] ** 2) > 0.999 * np.sum(short**2)
