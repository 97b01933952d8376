import numpy as np
import pytest
from support.band import RATE, band

from ampfit.songs.inference.beats import BandMeter
from ampfit.songs.practice.tempo import find_grid


def levels(samples):
    meter = BandMeter(RATE)
    for block in np.array_split(np.float32(samples), 7):
        meter.push(block)
    return meter.levels()


def grid_of(beats, style="rock", **options):
    drums, bass, _ = band(beats, style)
    return find_grid(levels(drums + bass), **options)


def assert_bars_fall_on(grid, beats):
    found = grid.beat_at(beats)
    first = round(found[0])
    assert first % grid.beats_per_bar == 0
    assert np.abs(grid.seconds_at(first + np.arange(len(beats))) - beats).max() < 0.025


@pytest.mark.parametrize(
    ("style", "tempo", "start"),
    [
        ("rock", 132, 0.0),
        ("rock", 113.37, 0.83),
        ("house", 124, 0.1),
        ("shuffle", 108, 0.3),
        ("syncopated", 94, 1.4),
        ("waltz", 140, 0.3),
    ],
)
def test_an_even_song_gets_one_tempo_and_its_bar_lines(style, tempo, start):
    beats = start + np.arange(49) * 60 / tempo
    grid = grid_of(beats, style)
    assert grid.is_steady and grid.beats_per_bar == (3 if style == "waltz" else 4)
    assert grid.tempo == (tempo if tempo % 1 == 0 else pytest.approx(tempo, abs=0.03))
    assert_bars_fall_on(grid, beats)
    assert start or grid.seconds_at(0) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "tempos",
    [np.linspace(116, 126, 96), 120 + 2.5 * np.sin(np.arange(96) / 9), np.repeat([112, 135], 64)],
    ids=["rushing", "wandering", "a faster part"],
)
def test_a_changing_tempo_is_followed(tempos):
    beats = 0.6 + np.append(0, np.cumsum(60 / tempos))
    grid = grid_of(beats)
    assert not grid.is_steady
    assert_bars_fall_on(grid, beats[:-1])


def test_loose_playing_is_no_change_of_tempo():
    beats = 0.6 + np.arange(97) * 0.6
    grid = grid_of(beats + np.random.default_rng(1).normal(0, 0.018, len(beats)))
    assert grid.is_steady and grid.tempo == 100
    assert_bars_fall_on(grid, beats)


def test_a_given_tempo_is_kept_and_only_the_bar_lines_are_found():
    beats = 0.37 + np.arange(49) * 0.5
    grid = grid_of(beats, tempo=60, beats_per_bar=2)
    assert (grid.tempo, grid.is_steady) == (60, True)
    assert_bars_fall_on(grid, beats[::2])
    assert grid_of(beats, tempo=101) is None


@pytest.mark.parametrize("seconds", [0.001, 1, 3, 20])
def test_noise_silence_and_a_drone_have_no_beat(seconds):
    time = np.arange(round(seconds * RATE)) / RATE
    for samples in (
        0 * time,
        np.random.default_rng(0).standard_normal(len(time)),
        np.sin(2 * np.pi * 55 * time),
    ):
        assert find_grid(levels(samples)) is None
