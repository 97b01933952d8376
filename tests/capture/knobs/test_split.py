from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import signal
from support.knobs import knobs_of

from ampfit.capture.align.alignment import align
from ampfit.capture.capture import Capture, Take, load_capture, save_capture
from ampfit.capture.ingest import ingest_recordings
from ampfit.capture.knobs.table import write_table
from ampfit.capture.split import cut_parts, left_out_settings, load_split, plan_split, save_split
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
from ampfit.config.project import Signals
from ampfit.errors import ConfigError

RATE = 8000
PARTS = ("train", "validation", "test", "left_out")


def playing(seconds, seed=0):
    random = np.random.default_rng(seed)
    noise = signal.lfilter([1], [1, -0.8], random.standard_normal(seconds * RATE))
    return (0.05 * noise * np.repeat(random.uniform(0.2, 1, 10 * seconds), RATE // 10)).astype(np.float32)


def capture_of(drys, settings=None, wets=None):
    settings = settings or [{"gain": float(index)} for index in range(len(drys))]
    takes = (
        Take(
            f"t{i}",
            dry,
            wets[i] if wets else np.tanh(dry),
            None,
            0,
            0,
            setting,
            f"wet/t{i}.wav",
            str(id(dry)),
        )
        for i, (dry, setting) in enumerate(zip(drys, settings, strict=True))
    )
    return Capture(RATE, tuple(takes), knobs=knobs_of(settings))


def parts_of(capture, **settings):
    return cut_parts(capture, plan_split(capture, SplitSettings(**settings)))


def left_out(capture, wanted=None):
    return list(left_out_settings(capture, plan_split(capture, SplitSettings(left_out=wanted))))


@pytest.mark.parametrize("seed", range(12))
def test_no_passage_is_in_two_parts_at_any_gain_or_trim_and_every_setting_is_trained_and_tested(seed):
    random, whole = np.random.default_rng(seed), playing(20, seed)
    cuts = [slice(0, None)] + [
        slice(start := random.integers(0, 17 * RATE), start + random.integers(3 * RATE, 20 * RATE))
        for _ in range(5)
    ]
    cuts += [slice(0, -random.integers(1, RATE)), slice(random.integers(1, RATE), None), slice(0, None)]
    cuts = [cuts[index] for index in random.permutation(len(cuts))]
    drys = [whole[cut] * np.float32(random.choice([1, -0.5, 0.003])) for cut in cuts]
    places = [np.arange(len(whole), dtype=np.float32)[cut] for cut in cuts]  # as wet signals, to trace them
    capture = capture_of(drys, wets=places)
    parts = parts_of(capture, left_out=0, method="shuffled" if seed % 4 == 3 else "contiguous")
    heard = [np.unique(np.concatenate([one.wet for one in getattr(parts, name)])) for name in PARTS[:3]]
    assert [len(np.intersect1d(*pair, assume_unique=True)) for pair in combinations(heard, 2)] == [0, 0, 0]
    for take in capture.takes:
        train, test = (
            sum(len(s.dry) for s in part if s.take == take.name) for part in (parts.train, parts.test)
        )
        assert train > 0.25 * len(take.dry) and test > 0.07 * len(take.dry)


def test_takes_of_one_dry_signal_get_the_same_segments_and_count_each_other():
    dry, other = playing(10), playing(5, seed=1)
    parts = parts_of(capture_of([dry, dry[:-300] * np.float32(0.5), other, dry]))
    assert [[(len(one.dry), one.repeats) for one in part] for part in (parts.train, parts.test)] == [
        [(48_000, 3), (48_000, 3), (24_000, 1), (48_000, 3)],
        [(15_700, 3), (15_700, 3), (8000, 1), (15_700, 3)],
    ]
    assert [one.setting for one in parts.test] == [{"gain": gain} for gain in range(4)]
    assert np.array_equal(parts.test[0].lead_in, dry[56_000:64_000])


def test_the_test_part_gets_playing_from_a_take_that_ends_in_silence():
    drys = [np.r_[playing(5, seed), np.zeros(3 * RATE, np.float32)] for seed in range(2)]
    assert [np.count_nonzero(one.dry) for one in parts_of(capture_of(drys)).test] == [RATE, RATE]


def test_little_different_playing_is_warned_of_however_often_it_was_played():
    for seconds, codes in ((5, ["little_audio"]), (16, [])):
        split = plan_split(capture_of([playing(seconds)] * 4), SplitSettings())
        assert [item.code for item in split.findings] == codes


@pytest.mark.parametrize(("count", "gains"), [(5, []), (7, [3]), (21, [9, 10])])
def test_one_setting_in_ten_is_left_out_from_the_middle(count, gains):
    capture = capture_of([playing(3)] * count)
    parts = parts_of(capture)
    assert [one.setting["gain"] for one in parts.left_out] == gains
    assert not [one for one in (*parts.train, *parts.validation, *parts.test) if one.setting["gain"] in gains]
    assert all(np.array_equal(one.dry, parts.test[0].dry) for one in parts.left_out)


def test_what_only_one_setting_has_stays_in_training():
    dry = playing(3)
    assert left_out(capture_of([dry, dry, dry, playing(3, 1), dry, dry, dry])) == [{"gain": 2}]
    modes = [{"gain": gain, "mode": "hot" if gain == 3 else "cold"} for gain in range(7)]
    assert left_out(capture_of([dry] * 7, modes)) == [{"gain": 2, "mode": "cold"}]
    edges = [{"gain": gain, "tone": tone} for gain in range(3) for tone in range(3) if (gain, tone) != (1, 1)]
    assert left_out(capture_of([dry] * 8, edges)) == []
    assert len(left_out(capture_of([dry] * 8, edges), 2)) == 2


def test_a_setting_is_left_out_where_each_has_playing_of_its_own():
    assert left_out(capture_of([playing(3, seed) for seed in range(7)])) == [{"gain": 3}]


@pytest.mark.parametrize("wanted", ["t1", ["wet\\T1.wav"], ["/amp/wet/t1.wav"], ["Gain=1"], [{"gain": 1}]])
def test_the_user_may_name_what_is_left_out(wanted):
    assert left_out(capture_of([playing(3)] * 4), wanted) == [{"gain": 1}]


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [(3, "only 2 of the 4"), ("gain=1.5", "none of the takes"), ("wet", "too few settings")],
)
def test_leaving_out_what_cannot_be_is_refused(wanted, cause):
    with pytest.raises(ConfigError, match=cause):
        left_out(capture_of([playing(3)] * 4), wanted)


def test_a_capture_and_its_split_load_as_they_were_saved(tmp_path):
    knobs = capture_of([playing(3)] * 6)
    plain = Capture(RATE, (Take("t", playing(3), playing(3)),))
    for capture in (knobs, plain):
        save_capture(capture, tmp_path)
        save_split(split := plan_split(capture, SplitSettings()), tmp_path / "split.json")
        loaded = load_capture(tmp_path)
        assert (load_split(tmp_path / "split.json"), loaded.knobs) == (split, capture.knobs)
        assert [replace(t, dry=0, wet=0) for t in loaded.takes] == [
            replace(t, dry=0, wet=0) for t in capture.takes
        ]


@pytest.mark.services
def test_a_real_amplifier_has_one_latency_no_warnings_and_one_split_of_its_shared_clip(real_data, tmp_path):
    chosen = [
        {"bass": 5, "mid": 5, "treble": 0},
        {"bass": 5, "mid": 5, "treble": 10},
        {"bass": 0, "mid": 5, "treble": 5},
    ]
    folder = real_data / "jvm-knobs"
    rows = [
        (f"{folder}/dry.flac", f"{folder}/wet/bass{s['bass']}_mid5_treble{s['treble']}.flac", s)
        for s in chosen
    ]
    rows.append(
        (f"{real_data}/jvm-dark/dry", f"{real_data}/jvm-dark/wet", {"bass": 10, "mid": 0, "treble": 0})
    )
    write_table(tmp_path / "jvm.csv", rows)
    capture = align(
        ingest_recordings(Signals(settings="jvm.csv"), tmp_path, IngestSettings()), AlignSettings()
    )
    assert all(item.severity == "note" for item in capture.findings)
    assert len({take.latency_samples for take in capture.takes}) == 1
    parts = parts_of(capture)
    for part in (parts.train, parts.validation, parts.test):
        assert [one.repeats for one in part] == [4, 4, 4, 1, 1, 1, 1, 1, 1, 1, 4]
        np.testing.assert_allclose(part[-1].dry, part[0].dry, atol=1e-4)
    assert all(one.wet[:100].any() for one in parts.train)  # each file begins with 2048 zeros
