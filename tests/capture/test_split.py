import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support.captures import RATE, aligned, capture_of, codes, delayed, guitar, hiss, overdriven, slow

from ampfit.capture.repeats import _filtered_copies
from ampfit.capture.split import PART_NAMES, cut_parts, load_split, plan_split, save_split
from ampfit.config.capture import SplitSettings
from ampfit.dsp.resampling import resample
from ampfit.errors import ConfigError

LOW = 8000


def noise_takes(*lengths, rate=LOW):
    return capture_of(*((hiss(length, 0.1, seed),) * 2 for seed, length in enumerate(lengths)), rate=rate)


def lengths(split):
    return [sum(span.stop - span.start for span in getattr(split, name)) for name in PART_NAMES]


def shared_samples(capture, split):
    """Runs of three samples that two parts have in common. In noise, only a copy gives one."""
    parts = cut_parts(capture, split)
    train, validation, test = (
        {
            run
            for s in getattr(parts, name)
            for run in zip(s.dry.tolist(), s.dry[1:].tolist(), s.dry[2:].tolist(), strict=False)
        }
        for name in PART_NAMES
    )
    return len(train & validation) + len(train & test) + len(validation & test)


def test_the_published_window_counts():
    split = plan_split(noise_takes(7_017_159, rate=44_100), SplitSettings())
    assert [length // 4410 for length in lengths(split)] == [954, 318, 319]


def test_contiguous_joins_the_takes_and_per_take_does_not():
    capture = noise_takes(5 * LOW, 5 * LOW)
    split = plan_split(capture, SplitSettings())
    assert split.train == ((0, 0, 5 * LOW), (1, 0, LOW))
    assert (split.validation, split.test) == (((1, LOW, 3 * LOW),), ((1, 3 * LOW, 5 * LOW),))
    assert plan_split(capture, SplitSettings(method="per_take")).test == (
        (0, 4 * LOW, 5 * LOW),
        (1, 4 * LOW, 5 * LOW),
    )


def test_the_pieces_of_a_cut_take_are_split_as_one_take():
    capture = noise_takes(5 * LOW, 5 * LOW)
    cut = replace(capture, takes=tuple(replace(take, name="one") for take in capture.takes))
    assert plan_split(cut, SplitSettings(method="per_take")) == plan_split(capture, SplitSettings())


def test_shuffled_deals_out_whole_halves():
    settings = SplitSettings(method="shuffled", test_fraction=0.1)
    split = plan_split(noise_takes(*[2 * LOW] * 5), settings)
    assert lengths(split) == [7 * LOW, 2 * LOW, LOW]
    assert all(
        span.start % LOW == span.stop % LOW == 0 for span in split.train + split.validation + split.test
    )
    assert split != plan_split(noise_takes(*[2 * LOW] * 5), settings.model_copy(update={"seed": 1}))
    with pytest.raises(ConfigError, match="pieces_per_take"):
        plan_split(noise_takes(9 * LOW), settings)


@given(
    st.lists(st.integers(2 * LOW, 4 * LOW), min_size=2, max_size=4),
    st.sampled_from(["contiguous", "per_take", "shuffled"]),
)
def test_no_sample_is_in_two_parts_and_few_are_in_none(take_lengths, method):
    split = plan_split(noise_takes(*take_lengths), SplitSettings(method=method))
    uses = [np.zeros(length, int) for length in take_lengths]
    for take, start, stop in split.train + split.validation + split.test:
        uses[take][start:stop] += 1
    assert np.concatenate(uses).max() == 1
    assert sum(take_lengths) - sum(lengths(split)) < 2 * LOW // 10
    assert not split.findings


def test_segments_carry_a_second_of_lead_in(tmp_path):
    capture = noise_takes(10 * LOW)
    split = plan_split(capture, SplitSettings())
    save_split(split, tmp_path / "split.json")
    assert load_split(tmp_path / "split.json") == split
    first_version = json.loads((tmp_path / "split.json").read_text()) | {"format_version": 1}
    del first_version["left_out"], first_version["repeats"]
    (tmp_path / "split.json").write_text(json.dumps(first_version))
    assert load_split(tmp_path / "split.json") == split
    parts = cut_parts(capture, split)
    assert len(parts.train[0].lead_in) == 0
    np.testing.assert_array_equal(parts.test[0].lead_in, capture.takes[0].dry[7 * LOW : 8 * LOW])


@pytest.mark.parametrize("method", ["contiguous", "per_take"])
@pytest.mark.parametrize("plan", [["abc", "da"], ["aaaaa"], ["ab", "cda", "b"], ["abcd", "abcd"]])
def test_repeats_never_leak(method, plan):
    passages = {letter: hiss(2 * LOW + 37 * seed, 0.1, seed) for seed, letter in enumerate("abcd")}
    capture = capture_of(*((np.concatenate([passages[x] for x in take]),) * 2 for take in plan), rate=LOW)
    split = plan_split(capture, SplitSettings(method=method))
    assert shared_samples(capture, split) == 0
    assert sum(lengths(split)) > 0.9 * capture.seconds * LOW
    assert codes(split) == ([] if (method, plan) == ("per_take", ["abcd", "abcd"]) else ["repeated_passage"])


def test_a_quieter_resampled_copy_is_still_a_repeat():
    dry = resample(
        np.concatenate([guitar(10), np.zeros(33, np.float32), guitar(10)[: 3 * RATE] / 2]), RATE, 44_100
    )
    split = plan_split(capture_of((dry, dry), rate=44_100), SplitSettings())
    assert split.findings[0].seconds == pytest.approx(10, abs=0.3)
    assert split.test[0].stop < 10.1 * 44_100


def test_the_layout_of_nams_reamp_file():
    """Shortened: a passage, two blips, chirps and noise, playing, and the passage again."""
    blips = np.zeros(3 * RATE)
    blips[[RATE * 3 // 2, RATE * 5 // 2]] = 0.9
    chirp = 0.3 * signal.chirp(np.arange(RATE) / RATE, 20, 1, 20_000, "logarithmic")
    dry = np.concatenate(
        [guitar(5, 0), blips, chirp, chirp, chirp, hiss(2 * RATE, 0.1, 1), guitar(14), guitar(5, 0)]
    )
    capture = aligned((dry, delayed(overdriven(dry), 1234)))
    split = plan_split(capture, SplitSettings())
    assert 1222 <= capture.latency_samples <= 1234
    assert codes(capture) + codes(split) == ["repeated_passage"]
    assert max(span.stop for span in split.validation + split.test) < 27.1 * RATE
    assert split.train[-1].stop > 31.9 * RATE


def standard_reamp(lead_seconds=0):
    passage = hiss(9 * LOW, 0.1, 1)
    return np.concatenate([hiss(lead_seconds * LOW, 0.1, 2), passage, hiss(172 * LOW, 0.1, 3), passage])


@pytest.mark.parametrize("takes", [1, 2])
def test_the_standard_reamp_is_tested_on_its_last_nine_seconds_and_on_no_copy_trained(takes):
    capture = capture_of(*[(standard_reamp(),) * 2] * takes, rate=LOW)
    split = plan_split(capture, SplitSettings())
    assert (codes(split), split.test) == (["standard_reamp"], ((0, 181 * LOW, 190 * LOW),))
    assert all(9 * LOW <= span.start < span.stop <= 181 * LOW for span in split.train + split.validation)
    assert lengths(split)[:2] == pytest.approx([takes * share * 172 * LOW for share in (0.8, 0.2)], rel=0.01)


def test_the_standard_reamp_is_found_after_alignment_has_cut_its_start():
    capture = capture_of((standard_reamp()[500:],) * 2, rate=LOW)
    capture = replace(capture, takes=(replace(capture.takes[0], start_samples=500),))
    assert plan_split(capture, SplitSettings()).test == ((0, 181 * LOW - 500, 190 * LOW - 500),)


@pytest.mark.parametrize(("lead_seconds", "method"), [(0, "contiguous"), (2, "auto")])
def test_a_typed_method_or_another_layout_gets_the_usual_split(lead_seconds, method):
    split = plan_split(
        capture_of((standard_reamp(lead_seconds),) * 2, rate=LOW), SplitSettings(method=method)
    )
    assert codes(split) == ["repeated_passage"]
    assert lengths(split)[2] > 30 * LOW


@pytest.mark.parametrize(
    "change",
    [
        np.negative,
        lambda dry: signal.sosfilt(signal.butter(2, [200, 2000], "band", fs=RATE, output="sos"), dry),
    ],
    ids=["inverted", "filtered"],
)
def test_a_changed_copy_joins_its_original(change):
    split = plan_split(capture_of((guitar(10),) * 2, (change(guitar(10)[: 4 * RATE]),) * 2), SplitSettings())
    assert codes(split) == ["repeated_passage"]
    assert sum(span.stop - span.start for span in split.train if span.take == 1) > 3.6 * RATE
    assert all(span.take == 0 or span.stop - span.start < RATE / 3 for span in split.validation + split.test)


def test_a_long_note_is_no_copy_of_itself():
    times = np.arange(10 * RATE) / RATE
    note = sum(np.sin(2 * np.pi * 110 * k * times) * np.exp(-k * times / 20) / k for k in range(1, 30))
    assert not list(_filtered_copies(np.float32(note) + hiss(len(note), 1e-4), RATE, []))


@pytest.mark.parametrize("method", ["contiguous", "per_take", "shuffled"])
@pytest.mark.parametrize("floor", [0, 3e-3])
@pytest.mark.parametrize("rest", [(20, 26), slow((20, 300)), (0, 30)])
def test_the_parts_are_shares_of_the_playing(method, floor, rest):
    dry = np.insert(hiss(20 * LOW, 0.1), rest[0] * LOW, hiss((rest[1] - rest[0]) * LOW, floor, 1))
    settings = SplitSettings(method=method, pieces_per_take=5)
    capture = capture_of((dry, dry), rate=LOW)
    split = plan_split(capture, settings)
    parts = cut_parts(capture, split)
    shares = [sum(np.sum(one.dry**2) for one in getattr(parts, name)) / np.sum(dry**2) for name in PART_NAMES]
    if method == "shuffled" and not split.findings:  # the rest fell to training by chance
        assert min(np.divide(shares, [0.6, 0.2, 0.2])) > 0.6
        return
    assert shares == pytest.approx([0.6, 0.2, 0.2], abs=0.03)
    assert codes(split) == ["long_rests"]
    assert sum(lengths(split)) < 21 * LOW


def test_an_ordinary_rest_changes_no_part():
    dry = hiss(40 * LOW, 0.1)
    paused = dry * (np.arange(len(dry)) // LOW % 37 >= 3)
    with_rests, without = (plan_split(capture_of((x, x), rate=LOW), SplitSettings()) for x in (paused, dry))
    assert with_rests == without
