import numpy as np
import pytest
import soundfile

from ampfit.capture.pairing import find_reamps, pair_files, skipped_findings
from ampfit.errors import AudioError


def lay(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return root


def find_pairs(dry, wet, root):
    return pair_files(dry, wet, root).pairs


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


@pytest.mark.parametrize("signals", [1, 2])
def test_a_file_is_its_own_partner_only_if_it_holds_two_signals(tmp_path, signals):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (999, signals))
    for name in ("a.wav", "b.wav"):
        soundfile.write(tmp_path / name, noise[:, [0, -1]], 8000)
    if signals == 2:
        assert listed(".", ".", tmp_path) == [("a", "a.wav", "a.wav"), ("b", "b.wav", "b.wav")]
    else:
        with pytest.raises(AudioError):
            pair_files(".", ".", tmp_path)


TAKES = ["bass", "funk", "funk2", "funk 3", "1", "12"]


@pytest.mark.parametrize("folders", [("d", "w"), ("both", "both")])
@pytest.mark.parametrize(
    ("dry", "wet"),
    [
        ("{}", "a_fuzz_g5_t1_{}"),
        ("{}", "{} (Plexi gain 2)"),
        ("{}", "JCM800 {} 48k"),
        ("LA2A_{}_inp", "LA2A_{}_target"),
        ("DI_{}", "Plexi_{}"),
        ("{}_clean", "{}_muff"),
        ("x_{}", "y_{}"),
        ("{} D.I.", "{} Plexi"),
        ("Guitar {}_48k_raw", "{}-processed"),
    ],
)
def test_a_side_may_have_a_prefix_or_suffix_of_its_own(tmp_path, dry, wet, folders):
    d, w = folders
    right = {(f"{d}/{dry.format(take)}.wav", f"{w}/{wet.format(take)}.wav") for take in TAKES}
    lay(tmp_path, *(name for pair in right for name in pair), f"{w}/stray.wav")
    assert {pair[1:] for pair in listed(d, w, tmp_path)} == right
    pairing = pair_files(d, w, tmp_path)
    assert pairing.unpaired == [tmp_path / w / "stray.wav"]
    assert [note.code for note in pairing.notes] == ["guessed_sides"] * (d == w and dry == "{}")


@pytest.mark.parametrize(
    ("dry", "wet"),
    [
        (["riff", "riff two", "solo"], ["03-riff-1201", "01-riff two-1207", "02-solo-1330"]),
        (["take 1", "take 2", "take 10"], ["Take01 fuzz", "Take02 fuzz", "Take10 fuzz"]),
        (["riff", "riff-2", "solo"], ["riff-2", "riff-2-2", "solo-2"]),
        (["riff", "solo", "lead"], ["riff", "solo", "lead_final"]),
        (["riffdi", "solodi"], ["jcmriff", "jcmsolo"]),
        (["canción", "niño"], ["cancion_wet", "nino_wet"]),
    ],
)
def test_names_as_a_daw_leaves_them(tmp_path, dry, wet):
    right = {(f"d/{one}.wav", f"w/{other}.wav") for one, other in zip(dry, wet, strict=True)}
    lay(tmp_path, *(name for pair in right for name in pair))
    assert {pair[1:] for pair in listed("d", "w", tmp_path)} == right


def test_dry_and_wet_need_no_separator_in_one_folder(tmp_path):
    lay(tmp_path, "riffdry.wav", "RIFFWET.wav", "drysolo.wav", "wetsolo.wav", "laundry.wav")
    right = {("riffdry.wav", "RIFFWET.wav"), ("drysolo.wav", "wetsolo.wav")}
    assert {pair[1:] for pair in listed(".", ".", tmp_path)} == right


@pytest.mark.parametrize(("dry", "wet"), [("_DI", "_Plexi"), ("", "_5150")])
@pytest.mark.parametrize("takes", [("clean", "lead"), ("riff", "dirty")])
def test_one_folder_pairs_whatever_the_takes_and_the_device_are_called(tmp_path, dry, wet, takes):
    right = {(f"{take}{dry}.wav", f"{take}{wet}.wav") for take in takes}
    lay(tmp_path, *(name for pair in right for name in pair))
    assert {pair[1:] for pair in listed(".", ".", tmp_path)} == right


def test_a_missing_file_does_not_shift_the_others(tmp_path):
    lay(tmp_path, "d/a.wav", "d/b.wav", "d/funk.wav", "w/x_a.wav", "w/x_b.wav", "w/x_funk2.wav")
    assert [pair.name for pair in find_pairs("d", "w", tmp_path)] == ["a", "b"]


@pytest.mark.parametrize(
    ("folders", "names"),
    [
        ("dw", "d/riff d/solo w/riff_gain2 w/riff_gain8 w/solo_gain2 w/solo_gain8"),
        ("dw", "d/a d/b d/c w/fuzz_a w/fuzz_b w/fuzz_c w/muff_a w/muff_b"),
        ("tt", "t/riff_a t/riff_b t/solo_a t/solo_b"),
        ("tt", "t/riff t/riff2"),
        ("tt", "t/riff_amp t/riff_fx"),
        ("tt", "t/riff t/riff_fuzz t/riff_muff"),
    ],
)
def test_ambiguous_names_are_refused(tmp_path, folders, names):
    with pytest.raises(AudioError):
        pair_files(*folders, lay(tmp_path, *(f"{name}.wav" for name in names.split())))


def test_what_the_other_side_uses_is_not_called_skipped(tmp_path):
    lay(tmp_path, "t/di.wav", "t/wet/a.wav")
    assert not list(skipped_findings(["t", "t/wet"], tmp_path))
    assert [item.code for item in skipped_findings(["t/di.wav", "t"], tmp_path)] == ["skipped"]


def test_real_sets_pair_under_their_published_names(real_data):
    pairs = find_pairs("overdrives/dry", "overdrives/honeybee", real_data)
    assert len(pairs) == 8 and all(pair.wet.name.endswith(f"_{pair.dry.name}") for pair in pairs)
    (pair,) = find_pairs("la2a", "la2a", real_data)
    assert (pair.dry.stem, pair.wet.stem) == ("LA2A_sample2_inp", "LA2A_sample2_target")


def test_one_pair_in_a_folder_given_twice_leaves_strays_out(tmp_path):
    lay(tmp_path, "t/input.wav", "t/output.wav", "t/mix.wav")
    assert listed("t", "t", tmp_path) == [("input", "t/input.wav", "t/output.wav")]
    assert pair_files("t", "t", tmp_path).unpaired == [tmp_path / "t/mix.wav"]


@pytest.mark.parametrize(
    ("dry", "wet", "named"),
    [
        ("gone.wav", "w", "gone.wav"),
        ("*.flac", "w", r"\*\.flac"),
        ("d", "w", "d .* w"),
        ("w/c.wav", "d", "c.wav .* 2 "),
        ("d", "twice", "a.flac .*a.wav"),
    ],
)
def test_what_cannot_pair_is_named(tmp_path, dry, wet, named):
    lay(tmp_path, "d/a.wav", "d/b.wav", "w/c.wav", "twice/a.wav", "twice/a.flac")
    with pytest.raises(AudioError, match=named):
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
        ("di.wav", "w", ["di.wav", "w/di fuzz.wav", "w/muff.wav"], ["w/di fuzz.wav", "w/muff.wav"]),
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


def test_one_folder_may_hold_a_dry_file_and_its_reamps(tmp_path):
    found = find_reamps(".", ".", lay(tmp_path, "DI.wav", "plexi.wav", "twin.wav"))
    assert [(pair.dry.stem, pair.wet.stem) for pair in found] == [("DI", "plexi"), ("DI", "twin")]
