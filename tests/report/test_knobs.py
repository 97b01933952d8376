import re
import shlex

import numpy as np
import pytest
from support.browsing import opened_page
from support.knob_scoring import GAIN, TONE, knob_parts, pedal
from support.scoring import model_report, report_data

from ampfit.comparison import format_table
from ampfit.config.knobs import Knob
from ampfit.evaluation.metrics import esr
from ampfit.evaluation.ranking import Row, rank
from ampfit.report.knobs.settings import knob_section, to_record
from ampfit.report.page import write_report
from ampfit.report.player import knob_excerpt
from ampfit.report.verdict import verdict

NAME, WORD = "<img src=x onerror=alert(1)>'{{ 7*7 }}", "</td>$on 日本"
BAKE = f"ampfit export models/amp/hybrid amp.nam --knob {shlex.quote(NAME)}=5"


@pytest.fixture(scope="module")
def data():
    model = pedal(GAIN.model_copy(update={"name": NAME}), Knob(name="bright", positions=("off", WORD)))
    trained = [(1, "off"), (9, "off"), (5, "off"), (5, WORD)]
    parts = knob_parts(trained, [(8, WORD)], {(8, WORD): 2}, model=model)
    report = model_report("hybrid", model, parts)
    report.export["bake_command"] = BAKE
    return report_data(parts, [report])


@pytest.mark.services
@pytest.mark.services
def test_the_page_keeps_left_out_settings_apart_and_users_words_as_text(data, browser, tmp_path):
    write_report(data, tmp_path)
    with opened_page(browser, tmp_path / "index.html", 390) as page:
        assert "only a rough match at those left out" in page.locator("h1").inner_text()
        card = page.locator("#knobs .card", has_text="Settings left out of training")
        assert card.locator("td").all_inner_texts() == ["8", WORD, "2.0 s", "0.25"]
        assert page.locator(".heard li").last.inner_text() == f"{NAME}=8 bright={WORD}\nleft out of training"
        assert page.locator(".load .command").inner_text() == BAKE
        words = shlex.split(page.locator("#knobs .command").inner_text())
        assert words[:4] == ["ampfit", "record", "FOLDER", "--setting"] and words[4].startswith(f"{NAME}=")
        titles = page.locator("#knobs figure h3").all_inner_texts()
        assert titles == [NAME, "bright", f"{NAME}: output level", f"{NAME}: distortion"]
        assert page.locator("#inside h3.section").count() == 2
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_each_piece_of_the_excerpt_is_at_the_setting_that_it_names(data):
    excerpt = knob_excerpt(data.parts, data.models)
    ends = np.cumsum([round(each.seconds * excerpt.sample_rate) for each in excerpt.settings])
    device, model = (np.split(track.samples, ends[:-1]) for track in excerpt.tracks[1:])
    assert [*map(esr, device, model)] == pytest.approx([0, 0, 0, 0.25], abs=1e-4)
    assert [each.is_left_out for each in excerpt.settings] == [False, False, False, True]


def test_the_comparison_names_the_left_out_error_and_fits_a_terminal(data):
    metrics = data.models[0].evaluation.metrics
    text = format_table([Row("amp", "hybrid", "", metrics)], width=80)
    assert "Left-out" in text and max(map(len, text.splitlines())) <= 80
    assert "At 1 setting left out of training, it is 0.250." in " ".join(text.split())
    alone = {name: value for name, value in metrics.items() if "left_out" not in name}
    assert "No setting was left out" in " ".join(format_table([Row("amp", "hybrid", "", alone)]).split())


@pytest.mark.services
def test_one_knob_at_a_time_says_little_of_the_corners_so_the_verdict_and_the_report_name_some():
    parts = knob_parts([(1, 5), (9, 5), (5, 0), (5, 10), (5, 5)], [(5, 6)])
    report = model_report("hybrid", pedal(), parts)
    metrics, advice = report.evaluation.metrics, report.evaluation.details["untested"]
    (ranking,) = rank([Row("amp", "hybrid", "", metrics, untested=advice)])
    assert metrics["untested_knob_pairs"] == 1
    assert "`gain=9 tone=10`" in verdict(ranking).steps[0]
    section = knob_section(parts.knobs, [report])
    assert section.next_rows[0] == ["9", "10"]
    assert re.findall(r"\d+%", section.tables[0].note) == ["10%", "50%"]


@pytest.mark.parametrize("weak", [1, 9])
def test_the_next_setting_is_new_and_on_the_side_where_the_model_errs(weak):
    settings = [{"gain": gain, "tone": tone} for gain in (1, 5, 9) for tone in (0, 5, 10)]
    scores = [{"setting": s, "esr": 0.1 if s["gain"] == weak else 1e-3, "is_silent": False} for s in settings]
    first = to_record((GAIN, TONE), scores, [])[0]
    assert first not in settings and abs(first["gain"] - weak) <= 2
