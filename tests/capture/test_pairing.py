import pytest

from ampfit.capture.pairing import find_pairs, find_reamps, pair_files
from ampfit.errors import AudioError


def lay(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return root


def listed(dry, wet, root):
    return [
        (p.name, *(path.relative_to(root).as_posix() for path in (p.dry, p.wet)))
        for p in find_pairs(dry, wet, root)
    ]


@pytest.mark.parametrize(
    ("dry", "wet"),
    [
        ("riff-input.wav", "riff-target.wav"),
        ("riff_in.WAV", "RIFF_out.flac"),
        ("riff DI.aif", "riff.wav"),
        ("riff.wav", "riff (wet).wav"),
        ("dry_riff.wav", "wet_riff.wav"),
        ("riffDI.wav", "riffAmp.wav"),
    ],
)
@pytest.mark.parametrize("folders", [("d", "w"), ("both", "both")])
def test_names_pair_across_the_usual_marks(tmp_path, dry, wet, folders):
    d, w = folders
    lay(tmp_path, f"{d}/{dry}", f"{w}/{wet}", f"{d}/solo-dry.wav", f"{w}/solo-wet.wav")
    lay(tmp_path, f"{d}/.DS_Store", f"{d}/._{dry}", f"{w}/notes.txt")
    assert listed(d, w, tmp_path) == [
        ("riff", f"{d}/{dry}", f"{w}/{wet}"),
        ("solo", f"{d}/solo-dry.wav", f"{w}/solo-wet.wav"),
    ]
    assert not pair_files(d, w, tmp_path).unpaired


def test_takes_come_in_name_order_and_strays_are_named(tmp_path):
    names = ["take10.wav", "take2.wav", "1-11.wav", "11-1.wav"]
    lay(tmp_path, *(f"{side}/{name}" for side in "dw" for name in names), "d/alone.wav")
    pairing = pair_files("d", "w", tmp_path)
    assert [pair.name for pair in pairing.pairs] == ["1-11", "11-1", "take2", "take10"]
    assert pairing.unpaired == [tmp_path / "d/alone.wav"]


def test_accents_pair_however_the_system_spells_them(tmp_path):
    lay(tmp_path, "d/caf\u00e9.wav", "w/CAFE\u0301.wav", "d/b.wav", "w/b.wav")
    assert [pair.name for pair in find_pairs("d", "w", tmp_path)] == ["b", "caf\u00e9"]


def test_brackets_are_literal_where_that_finds_a_file(tmp_path):
    lay(tmp_path, "a[1].wav", "a1.wav", "b.wav", "set [2]/x-in.wav", "set [2]/x-out.wav")
    assert listed("a[1].wav", "b.wav", tmp_path)[0][1] == "a[1].wav"
    assert listed("a[0-9].wav", "b.wav", tmp_path)[0][1] == "a1.wav"
    assert listed("set [2]/*-in.wav", "set [2]/*-out.wav", tmp_path) == [
        ("x", "set [2]/x-in.wav", "set [2]/x-out.wav")
    ]


def test_a_folder_for_each_take(tmp_path):
    lay(tmp_path, "a/dry.wav", "a/wet.wav", "b/dry.wav", "b/wet.wav")
    assert listed("*/dry.wav", "*/wet.wav", tmp_path) == [
        ("a", "a/dry.wav", "a/wet.wav"),
        ("b", "b/dry.wav", "b/wet.wav"),
    ]


def test_unmarked_files_in_one_folder_each_hold_both_signals(tmp_path):
    lay(tmp_path, "t/a.wav", "t/b.wav")
    assert listed("t", "t", tmp_path) == [("a", "t/a.wav", "t/a.wav"), ("b", "t/b.wav", "t/b.wav")]


def test_one_pair_in_a_folder_given_twice_leaves_strays_out(tmp_path):
    lay(tmp_path, "t/input.wav", "t/output.wav", "t/mix.wav")
    assert listed("t", "t", tmp_path) == [("input", "t/input.wav", "t/output.wav")]
    assert pair_files("t", "t", tmp_path).unpaired == [tmp_path / "t/mix.wav"]


@pytest.mark.parametrize(
    ("dry", "wet", "cause"),
    [
        ("gone.wav", "w", "no such file"),
        ("*.flac", "w", "no audio files"),
        ("d", "w", "has a partner"),
        ("w/c.wav", "d", "Name one wet file"),
        ("d", "twice", "same take"),
    ],
)
def test_what_cannot_pair_is_explained(tmp_path, dry, wet, cause):
    lay(tmp_path, "d/a.wav", "d/b.wav", "w/c.wav", "twice/a.wav", "twice/a.flac")
    with pytest.raises(AudioError, match=cause):
        find_pairs(dry, wet, tmp_path)


@pytest.mark.parametrize(
    ("dry", "wet", "files", "reamps"),
    [
        ("di.wav", "w", ["di.wav", "w/gain 10.wav", "w/gain 2.wav"], ["w/gain 2.wav", "w/gain 10.wav"]),
        ("w/di.wav", "w", ["w/di.wav", "w/a.wav", "w/a.flac"], ["w/a.flac", "w/a.wav"]),
        ("di.wav", "*/wet.wav", ["di.wav", "a/wet.wav", "b/wet.wav"], ["a/wet.wav", "b/wet.wav"]),
        ("di.wav", "w", ["di.wav", "w/out.wav", "w/amp.wav"], ["w/amp.wav", "w/out.wav"]),
        ("di.wav", "w", ["di.wav", "w/fuzz.wav"], []),
        ("riff-dry.wav", "w", ["riff-dry.wav", "w/riff-wet.wav", "w/solo-wet.wav"], []),
        ("w/input.wav", "w", ["w/input.wav", "w/output.wav", "w/mix.wav"], []),
        ("d", "w", ["d/a.wav", "d/b.wav", "w/c.wav", "w/d.wav"], []),
    ],
)
def test_one_dry_file_serves_many_only_where_names_pair_none(tmp_path, dry, wet, files, reamps):
    found = find_reamps(dry, wet, lay(tmp_path, *files))
    assert [(pair.dry, pair.wet) for pair in found] == [(tmp_path / dry, tmp_path / name) for name in reamps]


def test_the_pickup_set_pairs_as_one_folder_or_two_globs(real_data):
    pairs = find_pairs("pickup", "pickup", real_data)
    assert pairs == find_pairs("pickup/*-input.wav", "pickup/*-target.wav", real_data)
    assert [(p.dry.name, p.wet.name) for p in pairs] == [
        (f"{p.name}-input.wav", f"{p.name}-target.wav") for p in pairs
    ]
    assert len(pairs) == 8
