import base64
import io
import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from support.scoring import (
    RATE,
    RESPONSE,
    filter_model,
    filtered,
    model_report,
    parts_of,
    plucks,
    report_data,
    whining_model,
    with_files,
)

from ampfit.comparison import format_table
from ampfit.dsp.weighting import loudness_lufs
from ampfit.evaluation.faults import FAULTS
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.ranking import Row, rank
from ampfit.report.charts import Chart, Trace, linear_axis, log_axis
from ampfit.report.opening import opening
from ampfit.report.page import write_report
from ampfit.report.player import cut_excerpt
from ampfit.report.plots import envelope, waveforms

DRY = plucks(5)
PARTS = parts_of(DRY, filtered(DRY))


@pytest.fixture(scope="module")
def close():
    return model_report("close", filter_model(0.95 * RESPONSE), PARTS)


def changed(model, name=None, **metrics):
    evaluation = replace(model.evaluation, metrics={**model.evaluation.metrics, **metrics})
    return replace(model, name=name or model.name, evaluation=evaluation)


def html(data, folder):
    write_report(data, folder)
    return (folder / "index.html").read_text(encoding="utf-8")


def headline(text):
    """The grade, and the name that it is given to."""
    return re.search(r'<h1><bdi class="(\w+)">(.*?)</bdi>', text).groups()


def first_choice(text):
    return re.search(r'<tr class="chosen">.*?<bdi>(.*?)</bdi>', text, re.DOTALL)[1]


def judged(*models):
    (ranking,) = rank(Row("pedal", model.name, "", model.evaluation.metrics) for model in models)
    return opening(models, ranking, 8.0)


def test_the_page_chooses_on_validation_among_real_time_models(close, tmp_path):
    models = [
        changed(close, "lucky", validation_esr=0.5, esr=1e-6),
        changed(close, "slow", validation_esr=1e-6, times_real_time=0.5),
        close,
    ]
    text = html(report_data(PARTS, models), tmp_path)
    assert headline(text) == ("good", "pedal") and first_choice(text) == "close"
    assert "26 dB" in text
    assert "Simulated" not in text


def test_the_same_data_gives_the_same_page(close, tmp_path):
    data = report_data(PARTS, [close])
    assert html(data, tmp_path / "one") == html(data, tmp_path / "two")


@pytest.mark.parametrize(
    ("metrics", "figure"),
    [
        ({"times_real_time": 0.4}, "0.4x"),
        ({"esr": 0.02}, "0.00250"),
        ({"esr_as_played": 0.02}, "0.0200"),
        ({"esr_attack": 0.1}, "0.10"),
        ({"loudness_error_lu": -2}, "2.0 LU"),
        ({"aliasing_db": -12}, "-12 dB"),
    ],
)
def test_each_weakness_gets_one_caution(close, tmp_path, metrics, figure):
    close = with_files(close, tmp_path, {"pedal.nam": b"{}"})
    assert not judged(close).cautions
    (caution,) = judged(changed(close, **metrics)).cautions
    assert figure in caution


def test_a_whining_model_is_no_close_match_and_gives_way_to_a_sound_one(tmp_path):
    parts = parts_of(DRY, DRY)
    whining = model_report("whining", whining_model(), parts)
    assert whining.evaluation.metrics["esr"] < 0.01
    text = html(report_data(parts, [whining]), tmp_path)
    assert headline(text) == ("fair", "pedal")
    assert f"{whining.evaluation.metrics['idle_noise_db']:.1f} dB <small>whine</small>" in text

    sound = model_report("sound", filter_model([0.93]), parts)
    text = html(report_data(parts, [whining, sound]), tmp_path)
    assert (headline(text), first_choice(text)) == (("good", "pedal"), "sound")


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.word)
def test_each_fault_is_in_the_headline_and_has_its_figure_in_a_caution(close, fault):
    outcome = judged(changed(close, **{fault.metric: fault.limit + 5}))
    assert (outcome.verdict.grade, outcome.verdict.headline) == ("fair", f"scores well, but {fault.verb}")
    (caution,) = outcome.cautions
    assert f"{fault.limit + 5:.0f} dB" in caution


def test_a_model_that_was_scored_before_faults_were_measured_is_said_to_be_untested(close, tmp_path):
    metrics = {name: value for name, value in close.evaluation.metrics.items() if "idle" not in name}
    old = replace(close, evaluation=replace(close.evaluation, metrics=metrics))
    assert "has not been tested on silence" in html(report_data(PARTS, [old]), tmp_path)


def test_a_useless_model_is_called_that():
    outcome = judged(model_report("dull", filter_model([0, 0, 0, 0, 0, 0.3, 0.3]), PARTS))
    assert outcome.verdict.grade == "poor"
    assert any("too little around" in caution for caution in outcome.cautions)


def test_the_page_and_the_terminal_give_one_verdict(close, tmp_path):
    brief = changed(close, esr=0.6, validation_esr=0.6, baseline_validation_esr=0.4, training_effort=0.02)
    page = " ".join(re.sub(r"<[^>]*>", "", html(report_data(PARTS, [brief]), tmp_path)).split())
    table = " ".join(format_table([Row("pedal", "close", "", brief.evaluation.metrics)]).split())
    found = judged(brief).verdict
    assert not found.is_usable and found.overrides == ("training=standard",)
    for text in (page, table.replace("`", "")):
        assert all(words.replace("`", "") in text for words in (found.headline, *found.steps))
        assert not re.search("model=linear|Use close|Load this|recommended", text)


def test_other_players_get_the_best_model_that_they_load_and_all_its_parts(close, tmp_path):
    def exported(name, *files, note=""):
        return with_files(replace(close, name=name), tmp_path, dict.fromkeys(files, b""), note)

    outcome = judged(
        exported("a", "model.nam"),
        exported("b", "model.nam", "model.aidax"),
        exported("c", "model.aidax"),
        exported("d", "model.nam", "ir.wav", note="Only a part."),
    )
    assert [file.path for file in outcome.files] == [tmp_path / "a/model.nam"]
    others = ["b/model.aidax", "d/model.nam", "d/ir.wav"]
    assert [file.path for file in outcome.alternatives] == [tmp_path / name for name in others]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("seconds", "gain"), [(5 / RATE, 1), (0.05, 1), (3, 0), (3, 1)])
def test_silence_short_parts_and_a_bare_perfect_model_still_make_a_page(seconds, gain, tmp_path):
    dry = gain * plucks(seconds)
    parts = parts_of(dry, dry)
    perfect = replace(model_report("perfect", filter_model([1]), parts), curve=(), export={})
    text = re.sub(r'data-flac="[^"]*"|base64,[^"]*', "", html(report_data(parts, [perfect]), tmp_path))
    assert not re.search(r"\b(nan|inf)\b", text)
    assert "ampfit render" in text


@pytest.mark.services
def test_a_long_capture_with_many_models_stays_a_few_megabytes(close, tmp_path):
    rate = 48000
    dry = 0.1 * np.random.default_rng(0).standard_normal(30 * rate, np.float32)  # noise packs worst
    parts = parts_of(dry[:rate], dry[:rate], rate)
    parts = replace(parts, test=(replace(parts.test[0], dry=dry, wet=dry),))
    evaluation = replace(close.evaluation, predicted=0.9 * dry)
    models = [replace(close, name=f"m{n}", evaluation=evaluation) for n in range(6)]
    assert len(html(report_data(parts, models), tmp_path)) < 7e6


@pytest.mark.parametrize("level", [1e-4, 10])
def test_the_excerpt_finds_the_playing_and_keeps_a_models_error(close, level):
    dry = np.concatenate([np.zeros(12 * RATE, np.float32), plucks(10), np.zeros(3 * RATE, np.float32)])
    wet = level * filtered(dry)
    model = replace(close, evaluation=replace(close.evaluation, predicted=0.9 * wet))
    excerpt = cut_excerpt(dry, wet, [model], RATE)
    heard = [
        soundfile.read(io.BytesIO(base64.b64decode(excerpt.encoded(track))), dtype="float32")[0]
        for track in excerpt.tracks
    ]
    assert (excerpt.start_seconds, excerpt.seconds) == (12, 10)
    assert esr(heard[1], heard[2]) == pytest.approx(0.01, rel=0.01)
    assert loudness_lufs(heard[0], RATE) == pytest.approx(loudness_lufs(heard[1], RATE), abs=0.1)
    assert 0.1 < max(np.abs(track).max() for track in heard) < 0.96


def test_a_one_sample_click_shows_whole_and_zoomed(close):
    predicted = DRY.copy()
    predicted[3 * RATE + 100] += 0.7
    model = replace(close, evaluation=replace(close.evaluation, predicted=predicted))
    (panel,) = waveforms(DRY, [model], RATE, (), ())
    assert np.max(panel.whole.traces[1].y) == np.max(panel.zooms[1].traces[0].y) == pytest.approx(0.7)
    assert panel.zooms[1].title == "A hard moment, at 3.00 s"
    assert np.min(envelope(DRY, RATE, "dry").floor) == DRY.min()


def test_points_lie_where_their_ticks_are():
    x, y = linear_axis("x", -1, 3, 4), log_axis("y", [0.01, 1, 0, np.nan], margin=1)
    assert dict(x.labelled_ticks)[75] == "2" and dict(y.labelled_ticks)[50] == "0.1"
    trace = Trace([-1, 2, 2.5, 9], [0.01, 0.1, np.nan, 5], "dry")
    assert Chart("", x, y).path(trace) == "M0.0,1000 750.0,500 1000.0,0"
