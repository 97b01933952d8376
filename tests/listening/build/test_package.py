import hashlib
import io
import json
import re
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pyloudnorm
import pytest
import soundfile
import yaml
from scipy import signal
from support.listening import build, clip_bytes, clip_samples, code_of, device, plucks
from support.scoring import with_faults

from ampfit.config.base import parse
from ampfit.config.survey import SurveySettings
from ampfit.dsp.weighting import loudness_lufs
from ampfit.errors import ConfigError, FormatError
from ampfit.evaluation.ranking import Row
from ampfit.listening.build.package import build_survey
from ampfit.listening.build.site import LANGUAGES, built_key, phrases
from ampfit.listening.key import REAL, load_key

OUTPUTS = {"package", "package.zip", "forms", "webmushra"}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    workspace = tmp_path_factory.mktemp("built")
    models = ("hidden_cnn", "hidden_rnn")
    return workspace, build(workspace, [device(models=models), device("amp", models, rate=44_100, seed=1)])


def contents(workspace):
    files = (path for path in (workspace / "survey").rglob("*") if path.is_file())
    return {path.relative_to(workspace).as_posix(): path.read_bytes() for path in files}


def test_clips_are_faded_matched_in_loudness_and_unclipped(built):
    workspace, key = built
    clips = [clip_samples(workspace, code) for trial in key.page for code in trial.codes]
    clips += [soundfile.read(path)[0] for path in (workspace / "survey").rglob("*.wav")]
    loudness = [pyloudnorm.Meter(48_000).integrated_loudness(clip) for clip in clips]
    assert max(loudness) - min(loudness) < 0.1
    assert max(np.abs(clip).max() for clip in clips) < 0.72
    assert max(np.abs(clip[[0, 1, -2, -1]]).max() for clip in clips) < 1e-4


def test_the_key_names_each_clip_rightly(built):
    workspace, key = built
    source = device(models=("hidden_cnn", "hidden_rnn"))
    signals = {REAL: source.wet, **source.predictions}

    def condition_of(clip, trial):
        start = round(trial.start_seconds * 48_000)
        return max(
            signals, key=lambda name: np.corrcoef(clip, signals[name][start : start + len(clip)])[0, 1]
        )

    readers = (
        (key.page, lambda code: clip_samples(workspace, code)),
        (key.forms, lambda code: soundfile.read(workspace / f"survey/forms/audio-0{code}.wav")[0]),
        (
            key.webmushra,
            lambda code: soundfile.read(workspace / f"survey/webmushra/ampfit-clips/{code}.wav")[0],
        ),
    )
    for trials, read in readers:
        for trial in (trial for trial in trials if trial.capture == "pedal"):
            for code, condition in {trial.reference: trial.reference_condition, **trial.clips}.items():
                if code and condition in signals:
                    assert condition_of(read(code), trial) == condition


@pytest.mark.parametrize(("anchor", "cutoff_hz"), [("(3.5 kHz anchor)", 3500), ("(7 kHz anchor)", 7000)])
def test_anchors_meet_the_standards_mask_with_no_delay(built, anchor, cutoff_hz):
    workspace, key = built
    trial = next(trial for trial in key.page if trial.design == "mushra")
    real, dull = (clip_samples(workspace, code_of(trial, name)) for name in (REAL, anchor))
    hz, cross = signal.csd(real, dull, 48_000, nperseg=2048)
    response = cross / signal.welch(real, 48_000, nperseg=2048)[1]
    passband = response[(hz > 100) & (hz <= cutoff_hz)]
    gain_db = 20 * np.log10(np.abs(response) / np.abs(passband).mean())
    assert np.abs(gain_db[(hz > 100) & (hz <= cutoff_hz)]).max() < 0.1
    assert np.abs(np.angle(passband)).max() < 0.02
    assert gain_db[(hz > cutoff_hz + 500) & (hz < 20_000)].max() < -50


def test_no_two_audio_files_are_alike_and_x_is_never_reused(built):
    workspace, key = built
    codes = {code for trial in key.page for code in trial.codes}
    wavs = [clip_bytes(workspace, code) for code in codes]
    wavs += [path.read_bytes() for path in (workspace / "survey").rglob("*.wav")]
    pieces = [wav[start : start + 512] for wav in wavs for start in range(44, len(wav) - 512, 512)]
    assert len(set(pieces)) == len(pieces)
    used = [code for trial in key.page for code in trial.codes]
    assert all(used.count(trial.reference) == 1 for trial in key.page if trial.reference)


def test_size_date_header_and_zip_entry_are_alike_within_a_trial(built):
    workspace, key = built
    with zipfile.ZipFile(workspace / "survey/package.zip") as archive:
        assert archive.namelist() == sorted(archive.namelist())
        for trial in key.page:
            marks = set()
            for code in trial.codes:
                path, entry = (
                    workspace / f"survey/package/clips/{code}.js",
                    archive.getinfo(f"clips/{code}.js"),
                )
                assert archive.read(entry) == path.read_bytes()
                on_disk = (len(code), path.stat().st_size, path.stat().st_mtime_ns)
                marks.add((*on_disk, entry.compress_size, entry.date_time, clip_bytes(workspace, code)[:44]))
            assert len(marks) == 1


def test_nothing_under_survey_names_a_model_or_holds_the_secret(built):
    workspace, _ = built
    secret = (workspace / "listening/keys/secret").read_bytes()
    for name, content in contents(workspace).items():
        for word in (b"hidden_cnn", b"hidden_rnn", REAL.encode(), b"kHz anchor", secret, bytes(workspace)):
            assert word not in content + name.encode()


def test_named_references_share_no_sample_and_no_code_with_identify(built):
    _, key = built
    named = [*key.webmushra, *(trial for trial in key.page if trial.design != "identify")]
    for hidden in (*key.forms, *(trial for trial in key.page if trial.design == "identify")):
        for shown in (trial for trial in named if trial.capture == hidden.capture):
            first, second = sorted((hidden, shown), key=lambda trial: trial.start_seconds)
            assert first.start_seconds + first.seconds <= second.start_seconds + 1 / 44_100
    codes = [{code for trial in trials for code in trial.codes} for trials in (key.page, key.webmushra)]
    assert not codes[0] & codes[1]


def test_each_trial_names_the_setting_of_its_passage_and_other_keys_stay_as_they_were(tmp_path):
    settings = ["gain=1", "gain=<9>"]
    key = build(tmp_path, [device(seconds=2.4, joins=[57_600], settings=settings)])
    assert {(trial.start_seconds >= 1.2, trial.setting) for trial in key.page} == {*enumerate(settings)}
    assert f"pedal · {key.forms[0].setting}" in (tmp_path / "survey/forms/questions.txt").read_text("utf-8")
    assert '"setting": "gain=<9>"' in (tmp_path / "survey/package/survey.js").read_text("utf-8")
    stored = (tmp_path / f"listening/keys/{build(tmp_path).package}.json").read_text("utf-8")
    assert "setting" not in stored


def test_order_is_drawn_from_the_workspaces_own_secret(tmp_path):
    orders, packages = set(), set()
    for index in range(20):
        (tmp_path / f"{index}/listening/keys").mkdir(parents=True)
        (tmp_path / f"{index}/listening/keys/secret").write_text(hashlib.sha256(bytes(index)).hexdigest())
        key = build(
            tmp_path / str(index), [device(models=("cnn",))], designs=("identify", "abx"), abx_trials=1
        )
        packages.add(key.package)
        identify, abx = key.page
        places = [list(trial.clips.values()).index(REAL) for trial in (identify, abx, key.forms[0])]
        orders |= {*enumerate(places), abx.reference_condition}
    assert len(packages) == 20
    assert orders == {(trial, place) for trial in range(3) for place in range(2)} | {REAL, "cnn"}


def test_rebuilding_repeats_the_package_and_retraining_keeps_the_old_key(tmp_path):
    first = build(tmp_path / "here")
    before = contents(tmp_path / "here")
    shutil.rmtree(tmp_path / "here/survey")
    assert build(tmp_path / "here", [replace(device(), metrics={})]) == first
    assert contents(tmp_path / "here") == before
    assert build(tmp_path / "elsewhere").package != first.package

    assert build(tmp_path / "here", [device(seed=1)]).package != first.package
    assert load_key(tmp_path / "here", first.package) == first
    assert not any(first.page[0].id.encode() in content for content in contents(tmp_path / "here").values())
    assert not before.keys() & {name for name in contents(tmp_path / "here") if "clips" in name}


def clips(workspace):
    return {
        name: content for name, content in contents(workspace).items() if "clips" in name or ".wav" in name
    }


def test_other_captures_leave_a_captures_clips_and_trials_as_they_are(tmp_path):
    pedal, amp = device(), device("amp", seed=1)
    alone, before = build(tmp_path, [pedal]), clips(tmp_path)
    both = build(tmp_path, [pedal, amp])
    assert both.package != alone.package
    assert before.items() < clips(tmp_path).items()
    for trials in ("page", "forms", "webmushra"):
        assert tuple(trial for trial in getattr(both, trials) if trial.capture == "pedal") == getattr(
            alone, trials
        )

    # A capture that comes first renumbers the Forms clips, and changes no byte of them.
    first = build(tmp_path, [amp, pedal])
    after = clips(tmp_path)
    assert first.package not in (alone.package, both.package)
    assert list(first.forms[1].clips.items()) == list(zip("456", alone.forms[0].clips.values(), strict=True))
    renamed = {
        re.sub(r"audio-0(\d)", lambda n: f"audio-0{int(n[1]) + 3}", name): wav for name, wav in before.items()
    }
    assert renamed.items() < after.items()


def test_retraining_one_model_spares_no_file_that_would_give_the_real_clip_away(tmp_path):
    pedal = device()
    build(tmp_path, [pedal])
    before = clips(tmp_path)
    build(tmp_path, [replace(pedal, predictions=pedal.predictions | {"rnn": np.tanh(3 * pedal.dry)})])
    after = clips(tmp_path)
    assert not {wav[-512:] for wav in before.values()} & {wav[-512:] for wav in after.values()}
    assert all(name.startswith("survey/forms/audio-") for name in before.keys() & after.keys())


def test_the_same_recordings_under_two_names_share_no_file(tmp_path):
    build(tmp_path, [device(), replace(device(), name="twin")])
    assert len({wav[-512:] for wav in clips(tmp_path).values()}) == len(clips(tmp_path))


def test_other_runs_that_sound_the_same_get_their_own_key(tmp_path):
    first, before = build(tmp_path), clips(tmp_path)
    second = build(tmp_path, [replace(device(), run_keys={"cnn": "a", "rnn": "b"})])
    assert second.package != first.package
    assert second.captures["pedal"].models["cnn"].run_key == "a"
    assert clips(tmp_path) == before


@pytest.mark.parametrize("taken_by", ["other clips", "a damaged key"])
def test_a_package_id_that_is_taken_is_passed_over(tmp_path, taken_by):
    first = build(tmp_path)
    path = tmp_path / f"listening/keys/{first.package}.json"
    text = path.read_text()
    other = text[:100] if taken_by == "a damaged key" else text.replace('": "cnn"', '": "rnn"')
    path.write_text(other)
    second = build(tmp_path)
    assert second.package != first.package
    assert second.page == first.page
    assert path.read_text() == other
    assert build(tmp_path) == second


def test_a_passing_copy_of_the_workspace_leaves_its_key_at_home(tmp_path):
    built = build_survey([device()], SurveySettings(), tmp_path / "copy/survey", tmp_path)
    assert load_key(tmp_path, built.package) == built
    assert [path.name for path in (tmp_path / "copy").iterdir()] == ["survey"]


def test_a_package_restored_without_its_key_is_noticed(tmp_path):
    assert build(tmp_path) == built_key(tmp_path)
    shutil.rmtree(tmp_path / "listening")
    with pytest.raises(FormatError, match="dvc pull"):
        built_key(tmp_path)


@pytest.mark.parametrize(
    ("devices", "said"),
    [
        ([device(seconds=0.5)], "under 1 s"),
        ([device(seconds=0)], "under 1 s"),
        ([device(dry=np.zeros(200_000, np.float32))], "under 1 s"),
        ([replace(device(), wet=np.zeros_like(device().wet))], "under 1 s"),
        ([device(models=())], "no model"),
        ([], ""),
    ],
)
def test_nothing_to_hear_still_writes_every_output(tmp_path, devices, said):
    key = build(tmp_path, devices)
    assert not key.page
    assert said in " ".join(key.left_out)
    assert {path.name for path in (tmp_path / "survey").iterdir()} == OUTPUTS


def test_room_for_one_passage_goes_to_the_configured_design(tmp_path):
    key = build(tmp_path, [device(seconds=1.5)])
    assert ([trial.design for trial in key.page], key.webmushra) == (["identify"], ())
    assert "left out of MUSHRA" in key.left_out[0]
    key = build(tmp_path, [device(seconds=1.5)], designs=("mushra",))
    assert ([trial.design for trial in key.page], key.forms) == (["mushra"], ())


def test_broken_and_surplus_models_are_left_out_by_name(tmp_path):
    many = device(models=tuple("abcdefg"))
    broken = {"g": np.full_like(many.wet, np.nan), "f": np.full_like(many.wet, 0.3)}
    key = build(tmp_path, [replace(many, predictions=many.predictions | broken)], designs=("identify",))
    assert list(key.captures["pedal"].models) == list("edcb")
    assert [sentence.split()[0] for sentence in key.left_out] == ["pedal/f", "pedal/g", "pedal:"]

    key = build(
        tmp_path, [many, device("amp")], designs=("identify",), models=("a", "z"), captures=("pedal",)
    )
    assert {name: list(facts.models) for name, facts in key.captures.items()} == {"pedal": ["a"]}
    assert "'z'" in key.left_out[0]


def test_a_model_with_less_error_gives_way_to_those_that_rank_better(tmp_path):
    many = device(models=tuple("abcde"))
    rows = (Row("", name, "", {"validation_esr": 0.01 + n / 1000}) for n, name in enumerate("abcde"))
    metrics = {row.model: with_faults(row, *["whine"] * (row.model == "a")).metrics for row in rows}
    key = build(tmp_path, [replace(many, metrics=metrics)], designs=("identify",))
    assert list(key.captures["pedal"].models) == list("bcde")


def test_the_demonstration_stays_only_while_it_is_alone_or_named(tmp_path):
    demonstration, own = replace(device(), is_demonstration=True), device("amp")
    for every, named, tested in (
        ([demonstration], (), ["pedal"]),
        ([demonstration, own], (), ["amp"]),
        ([demonstration, own], ("pedal", "amp"), ["pedal", "amp"]),
    ):
        assert list(build(tmp_path, every, designs=("identify",), captures=named).captures) == tested


@pytest.mark.parametrize("rate", [8000, 96_000])
def test_a_quiet_peaky_recording_at_any_rate_is_matched_and_unclipped(tmp_path, rate):
    quiet = device(rate=rate, dry=plucks(2.2, rate) * 3e-3)
    quiet.wet[rate // 2 :: rate] = 0.5
    for trial in build(tmp_path, [quiet], designs=("identify", "mushra")).page:
        clips = [soundfile.read(io.BytesIO(clip_bytes(tmp_path, code))) for code in trial.clips]
        assert (
            np.ptp([pyloudnorm.Meter(clip_rate).integrated_loudness(clip) for clip, clip_rate in clips]) < 0.1
        )
        assert max(np.abs(clip).max() for clip, _ in clips) == pytest.approx(0.708, abs=0.002)


def test_the_webmushra_config_finds_its_clips_and_keeps_text_as_text(tmp_path):
    key = build(tmp_path, title="<b>Año</b>: 1", language="es")
    config = yaml.safe_load((tmp_path / "survey/webmushra/ampfit.yaml").read_text(encoding="utf-8"))
    _, _, (shuffle, page), finish = config["pages"]
    assert (config["testId"], shuffle, finish["type"]) == (key.package, "random", "finish")
    assert config["testname"] == "&lt;b&gt;Año&lt;/b&gt;: 1"
    paths = [path.removeprefix("configs/") for path in (page["reference"], *page["stimuli"].values())]
    assert len({soundfile.info(tmp_path / "survey/webmushra" / path).frames for path in paths}) == 1
    assert "¿qué audio" in (tmp_path / "survey/forms/questions.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize("design", ["mushra", "identify"])
def test_webmushra_gets_the_language_and_anchors_of_equal_loudness(tmp_path, design):
    (trial,) = build(tmp_path, designs=[design], language="es").webmushra
    config = yaml.safe_load((tmp_path / "survey/webmushra/ampfit.yaml").read_text(encoding="utf-8"))
    page = config["pages"][2][1]
    assert (config["language"], page["createAnchor35"], page["createAnchor70"]) == ("es", False, False)
    assert {"(3.5 kHz anchor)", "(7 kHz anchor)"} < {trial.clips[code] for code in page["stimuli"]}
    levels = [loudness_lufs(*soundfile.read(path)) for path in tmp_path.glob("survey/webmushra/*/*.wav")]
    assert len(levels) == len(trial.clips) + 1 and np.ptp(levels) < 0.1


def test_every_language_has_every_phrase_with_the_same_blanks():
    def blanks(language):
        return json.dumps(
            {
                name: sorted(p.split("}")[0] for p in text.split("{")[1:])
                for name, text in phrases(language).items()
            }
        )

    assert len({blanks(language) for language in LANGUAGES}) == 1


@pytest.mark.parametrize(
    "bad",
    [{"designs": []}, {"designs": ["ab"]}, {"clip_seconds": 13}, {"seed": 1}, {"models": list("abcdefghij")}],
)
def test_impossible_settings_are_refused(bad):
    with pytest.raises(ConfigError, match=next(iter(bad))):
        parse(SurveySettings, bad, "params.yaml")
