import csv
import io
import json
import math

import pytest
from markdown_it import MarkdownIt
from support.scoring import with_faults

from ampfit.comparison import STYLES, format_table
from ampfit.errors import ConfigError
from ampfit.evaluation.ranking import Row
from ampfit.report.wording import duration, significant, speed


def row(model, validation=0.0123, times=21.7, capture="pedal", data_hash="0123456789", **rest):
    test = 0.01456 if validation < 0.5 else validation
    metrics = {
        **{"validation_esr": validation, "esr": test, "esr_low": 0.0112, "esr_high": 0.0187},
        **{"peak_error": 0.213, "mean_absolute_error": 0.00812, "weights": 12345.0},
        **{"times_real_time": times, "training_seconds": 150},
        **{"baseline_esr": 0.52, "baseline_validation_esr": 0.48},
    }
    return Row(capture, model, data_hash, metrics, **rest)


ROWS = [row("lstm", 0.02, 50), row("wavenet"), row("huge", 0.03, 0.97)]
SWEEP = [
    row("wavenet", n / 100, sweep="s", run_id=f"{n}" * 32, overrides=f"model.layers=1{n} model.channels={n}")
    for n in (2, 4)
]


def test_text_shows_every_figure_and_the_advice():
    lines = [" ".join(line.split()) for line in format_table(ROWS, width=100).splitlines()]
    assert lines[4] == "> wavenet 12,345 0.0123 0.0146 0.011-0.019 0.21 0.0081 21x yes 2.5 min"
    assert lines[5].startswith("* lstm")
    assert lines[6].startswith("huge") and "0.9x no" in lines[6]
    assert lines[8].startswith("wavenet, the best here, is a close match.")
    assert lines[9] == "The best linear filter scores 0.480 (validation), 0.520 (test)."


@pytest.mark.parametrize("width", [80, 90, 100])
@pytest.mark.parametrize("rows", [ROWS, SWEEP, [row("tiny", 8.2e-5)], [*ROWS, row("m" * 64)]])
def test_text_fits_the_terminal_and_loses_no_name(rows, width):
    text = format_table(rows, width=width)
    assert max(map(len, text.splitlines())) <= width
    assert text.isascii()
    assert all(each.model in text and each.run_id[:8] in text for each in rows)


def test_every_style_names_the_faults():
    rows = [with_faults(ROWS[0]), with_faults(ROWS[1], "whine", "DC"), ROWS[2]]
    advice = (
        "lstm, the best here, is a close match. "
        "wavenet has less error, but whines when you stop playing and thumps when switched in. "
        "Whines when you stop playing: wavenet. Thumps when switched in: wavenet. "
        "Not tested for faults: huge."
    )
    text, markdown = format_table(rows, width=80), format_table(rows, "markdown")
    assert max(map(len, text.splitlines())) <= 80
    assert advice in " ".join(text.split()) and advice in markdown
    assert "| whine, DC |" in markdown and "& whine, DC " in format_table(rows, "latex")
    runs = json.loads(format_table(rows, "json"))["runs"]
    assert [run["faults"] for run in runs] == ["none", "whine, DC", None]


def test_a_model_with_a_fault_gets_one_verdict():
    text = format_table([with_faults(row("lstm"), "whine")], width=140)
    assert "lstm scores well, but whines when you stop playing." in text and "Use" not in text
    assert text.lower().count("whines") == 1
    assert "No fault was found" in format_table([with_faults(row("lstm"))])
    assert "fault" not in format_table(ROWS).lower()


@pytest.mark.parametrize(("validation", "usable"), [(0.0123, True), (0.6, False)])
def test_no_style_recommends_a_model_that_the_verdict_advises_against(validation, usable):
    rows = [row("only", validation)]
    assert ("Do not use it yet" not in format_table(rows, width=140)) == usable
    for style in ("markdown", "latex"):
        assert ("recommended" if usable else "best so far") in format_table(rows, style)
    assert json.loads(format_table(rows, "json"))["runs"][0]["usable"] is usable


def test_text_says_what_is_wrong():
    assert "No model plays at 100x real time here. The fastest is lstm" in format_table(
        ROWS, min_speed=100, width=200
    )
    assert "No model beats it." in format_table([row("poor", 0.6)], width=100)
    apart = format_table([row("a"), row("b", data_hash="fedcba9876")], width=100)
    assert "pedal (data 01234567)" in apart and "pedal (data fedcba98)" in apart


@pytest.mark.parametrize("style", STYLES)
def test_missing_figures_and_control_characters_break_no_style(style):
    text = format_table([Row("pedal", "a\x1b[2J\nb", "x", {"esr": math.nan})], style)
    assert "nan" not in text.lower() and "\x1b" not in text and "\nb" not in text
    assert format_table([], style)


def test_json_and_csv_hold_the_same_runs_at_full_precision():
    runs = json.loads(format_table(ROWS, "json"))["runs"]
    assert [(r["model"], r["rank"], r["pareto"], r["recommended"], r["real_time"]) for r in runs] == [
        ("wavenet", 1, True, True, True),
        ("lstm", 2, True, False, True),
        ("huge", 3, False, False, False),
    ]
    assert runs[0]["esr"] == 0.01456
    lines = list(csv.DictReader(io.StringIO(format_table(ROWS, "csv"))))
    assert lines == [{key: "" if value is None else str(value) for key, value in run.items()} for run in runs]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", ' =A1,"x"'])
def test_csv_names_are_no_formulas_and_negative_figures_stay_numbers(name):
    text = format_table([Row(name, name, "x", {"aliasing_db": -40.0}, sweep=name)], "csv")
    (line,) = csv.DictReader(io.StringIO(text))
    assert {line["capture"], line["model"], line["sweep"]} == {"'" + name.replace("\t", " ")}
    assert line["aliasing_db"] == "-40.0"


def test_markdown_names_stay_text():
    name = r"a|b *c* <i>d</i> [e](f) `g` \ &amp; _h_"
    tokens = MarkdownIt().enable("table").parse(format_table([row(name)], "markdown"))
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text"}
    assert [name] in [[child.content for child in children] for children in inline]


def test_latex_names_stay_text():
    lines = format_table([row(r"\input{x} 5% $a_b^c & #~", capture="[1]")], "latex").splitlines()
    escaped = r"\textbackslash{}input\{x\} 5\% \$a\_b\textasciicircum{}c \& \#\textasciitilde{}"
    assert lines[5].split(" & ")[:2] == ["{[}1{]}", escaped]
    assert lines[1] == r"\begin{tabular}{lllrrrrrrrrr}"
    assert lines[3].count(" & ") == lines[5].count(" & ") == 11


def test_an_unknown_style_is_refused():
    with pytest.raises(ConfigError, match="markdown"):
        format_table(ROWS, "html")


def test_figures_in_words():
    values = (0, 0.0099996, 0.5, 123.4, 1234, 3e-9, 2e12)
    assert [significant(v) for v in values] == ["0", "0.0100", "0.500", "123", "1230", "3.0e-09", "2.0e+12"]
    assert [significant(v) for v in (1.094e-4, 8.24e-5, 4.6e-6)] == ["0.000109", "0.000082", "0.000005"]
    assert [speed(v) for v in (0.99, 9.99, 1234.9)] == ["0.9", "9.9", "1,234"]
    assert [duration(v) for v in (0.24, 42.4, 150, 7200)] == ["0.2 s", "42 s", "2.5 min", "2.0 h"]


def test_every_style_gives_a_recipes_seeds_one_row_with_their_mean_spread_and_count():
    errors = {"1": 0.001, "2": 0.021, "3": 0.041}
    rows = [row(f"gru_seed{n}", error, recipe="r", seed=n, run_id=n * 32) for n, error in errors.items()]
    rows.append(row("wavenet"))
    first, mean = json.loads(format_table(rows, "json"))["runs"]
    assert (first["model"], first["recommended"], first["seeds"], first["esr_sd"]) == (
        "wavenet",
        True,
        1,
        None,
    )
    assert (mean["model"], mean["rank"], mean["seeds"], mean["run_id"]) == ("gru", 2, 3, "1" * 32)
    assert (mean["validation_esr"], mean["validation_esr_sd"]) == pytest.approx((0.021, 0.02))
    lines = list(csv.DictReader(io.StringIO(format_table(rows, "csv"))))
    assert lines[1] == {key: "" if value is None else str(value) for key, value in mean.items()}
    assert list(lines[1])[:23] == format_table(ROWS, "csv").split("\n")[0].split(",")[:23]
    text = format_table(rows, width=80)
    assert max(map(len, text.splitlines())) <= 80
    assert text.splitlines()[5].split()[:4] == ["gru", "3", "0.0210", "0.0200"]
    assert "| 3 | 12,345 | 0.0210 | 0.0200 |" in format_table(rows, "markdown")
    assert "& 3 & 12,345 & 0.0210 & 0.0200 &" in format_table(rows, "latex")
    each = json.loads(format_table(rows, "json", each_seed=True))["runs"]
    assert [run["model"] for run in each] == ["gru_seed1", "wavenet", "gru_seed2", "gru_seed3"]
