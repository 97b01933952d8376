import pytest

from ampfit.training.progress import Display, duration


def test_piped_progress_is_plain_lines(capsys, monkeypatch):
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    monkeypatch.setattr("ampfit.training.progress._LINE_SECONDS", 0)
    with Display("amp/a2", 400, "validation ESR") as display:
        display.show(100, 0.25, seconds=30, error=0.01234)
    assert capsys.readouterr().err == "amp/a2: step 100 of 400, 25%, validation ESR 0.0123, 1 min 30 s left\n"


def test_a_terminal_gets_a_bar_with_the_label_as_typed(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with Display("[red]amp", 400, "validation ESR") as display:
        display.show(100, 0.25, seconds=3, error=0.5)
    shown = capsys.readouterr().err
    assert "[red]amp" in shown
    assert "━" in shown
    assert "validation ESR 0.5, 9 s left" in shown


@pytest.mark.parametrize(("seconds", "text"), [(0.2, "0 s"), (59.7, "1 min 0 s"), (7500, "2 h 5 min")])
def test_durations(seconds, text):
    assert duration(seconds) == text
