import json
import re

import pytest
from scipy import stats
from support.listening import answer, build, device

from ampfit.listening.answers.responses import parse_answer, unblind
from ampfit.listening.key import MID_ANCHOR, REAL
from ampfit.listening.statistics.analysis import analyse
from ampfit.listening.statistics.results import load_results, metrics_by_run, save_results, summary_for


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    workspace = tmp_path_factory.mktemp("analysed")
    devices = [device(seconds=3.2), device("amplifier", seconds=3.2)]
    return workspace, build(workspace, devices, clip_seconds=1, abx_trials=4)


def responses(key, *listeners):
    texts = (json.dumps(answer(key, index, **habits)) for index, habits in enumerate(listeners))
    return [unblind(parse_answer(text, "test"), key, "test") for text in texts]


def results_of(built, *listeners):
    return analyse(responses(built[1], *listeners), built[0])


def test_the_papers_counts_are_worded_fairly(built):
    heard = results_of(built, *[{}] * 17, *[{"pick": "cnn"}] * 13)
    assert (
        "That is better than chance (exact binomial test, one-sided p = 0.0072)"
        in summary_for(heard, "pedal", device().run_keys, {}).sentences[1]
    )
    missed = results_of(built, *[{}] * 8, *[{"pick": "cnn"}] * 22)
    assert (
        "p = 0.83), which does not show that the clips sound the same"
        in summary_for(missed, "pedal", device().run_keys, {}).sentences[1]
    )


def test_a_null_result_is_never_called_a_match(built):
    alike = {"scores": {"cnn": 100, "rnn": 100}, "pick": "cnn"}
    sentences = summary_for(
        results_of(built, alike, alike | {"abx_right": False}), "pedal", device().run_keys, {}
    ).sentences
    assert sum("not show that" in sentence for sentence in sentences) == 5  # identify, two scales, two ABX
    assert not re.search("indistinguishable|no difference|transparent", " ".join(sentences))


def test_mushra_counts_listeners_not_passages(built):
    cnn, rnn = [80, 95, 70, 88], [60, 64, 71, 50]
    results = results_of(built, *({"scores": {"cnn": a, "rnn": b}} for a, b in zip(cnn, rnn, strict=True)))
    mushra = results.packages[0].captures["pedal"].mushra
    assert sum(trial.design == "mushra" and trial.capture == "pedal" for trial in built[1].page) == 2
    assert (mushra.means["rnn"].low, mushra.means["rnn"].high) == pytest.approx(
        stats.ttest_1samp(rnn, 0).confidence_interval()
    )
    expected = [stats.ttest_rel(*pair).pvalue for pair in (([100] * 4, cnn), ([100] * 4, rnn), (cnn, rnn))]
    assert [pair.p for pair in mushra.comparisons] == pytest.approx(expected)
    assert mushra.comparisons[1].p_holm == pytest.approx(3 * expected[1])


def test_screening_follows_the_standard_and_touches_only_mushra(built):
    listeners = [{REAL: 89, "cnn": 0}, {MID_ANCHOR: 91, "cnn": 0}, {REAL: 90}, {MID_ANCHOR: 90}]
    package = results_of(built, *({"scores": scores} for scores in listeners)).packages[0]
    assert [(int(out.listener), out.reason) for out in package.screened_out] == [
        (0, "scored the hidden reference below 90 on 4 of 4 passages"),
        (1, "scored the 7 kHz anchor above 90 on 4 of 4 passages"),
    ]
    assert package.captures["pedal"].mushra.means["cnn"].mean == 80
    assert package.captures["pedal"].identification.found.total == 4


def test_an_anchor_that_fools_over_a_quarter_screens_nobody(built):
    package = results_of(built, {"scores": {MID_ANCHOR: 95}}, {}, {}).packages[0]
    assert not package.screened_out
    assert "screens nobody out" in package.notes[0]


def test_with_everyone_screened_out_the_rest_is_still_reported(built):
    results = results_of(built, {"scores": {REAL: 10}})
    assert results.packages[0].captures["pedal"].mushra is None
    assert any(
        "Screened out" in table.title for table in summary_for(results, "pedal", device().run_keys, {}).tables
    )


def test_ratings_track_esr(built):
    found = results_of(built, {}, {}).packages[0].correlations
    esr = [
        built[1].captures[capture].models[model].metrics["esr"]
        for capture in ("pedal", "amplifier")
        for model in ("cnn", "rnn")
    ]
    assert {(c.rating, c.metric, c.models) for c in found} == {("quality", "esr", 4), ("mushra", "esr", 4)}
    assert found[1].rho == pytest.approx(stats.spearmanr(esr, [80, 60, 80, 60])[0])


def test_results_reach_the_runs_that_were_heard(built):
    workspace, old = built
    assert load_results(workspace) is summary_for(None, "pedal", device().run_keys, {}) is None
    new = build(workspace, [device(seed=1)])
    save_results(analyse(responses(old, {}, {}) + responses(new, {"pick": "cnn"}), workspace), workspace)
    results = load_results(workspace)

    metrics = metrics_by_run(results)
    assert metrics["pedal-cnn-0"]["listening_taken_for_real_share"] == 0
    assert metrics["pedal-cnn-1"]["listening_taken_for_real_share"] == 1
    assert metrics["pedal-rnn-0"]["listening_mushra_below_real"] == 40
    assert metrics["pedal-rnn-0"]["listening_abx_p"] == pytest.approx(2 * 0.5**8)

    assert new.package in summary_for(results, "pedal", device(seed=1).run_keys, {}).sentences[0]
    assert summary_for(results, "microphone", device().run_keys, {}) is None


def test_answers_to_other_runs_are_never_shown_as_those_of_todays(built):
    results, heard = results_of(built, {}, {"pick": "cnn"}), device()
    esrs = {model: metrics["esr"] for model, metrics in heard.metrics.items()}
    assert "earlier" not in repr(summary_for(results, "pedal", heard.run_keys, esrs))

    other_recordings = summary_for(results, "pedal", device(seed=2).run_keys, esrs)
    assert other_recordings.tables == ()
    assert [text[:21] for text in other_recordings.sentences] == ["No listener has heard"]

    retrained = summary_for(results, "pedal", {**heard.run_keys, "cnn": "another"}, esrs)
    other_weights = summary_for(results, "pedal", heard.run_keys, esrs | {"cnn": 1.01 * esrs["cnn"]})
    assert retrained == other_weights
    assert "earlier training of cnn," in retrained.sentences[1]
    figures = repr((retrained.sentences[2:], retrained.tables))
    assert figures.count("cnn") == figures.count("cnn (earlier)") > 0
    assert "'rnn'" in figures
