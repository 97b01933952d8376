import logging

import pytest

from ampfit.progress import Progress, duration
from ampfit.terminal import Terminal

QUARTER = Progress("[red]amp", done=0.25, seconds_left=90, error=0.01234)


def test_piped_progress_is_a_plain_line_now_and_then(capsys, monkeypatch):
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    with Terminal() as show:
        show(QUARTER)
        monkeypatch.setattr("ampfit.terminal._LINE_SECONDS", 0)
        show(QUARTER)
    assert capsys.readouterr() == ("", "[red]amp: 25%, validation ESR 0.0123, 1 min 30 s left\n")


def test_a_terminal_gets_a_bar_with_the_label_as_typed_and_messages_stay_on_stdout(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with Terminal() as show:
        for progress in (
            QUARTER,
            Progress("amp", "one"),
            Progress("", "two"),
            Progress("amp", "3", "clipped"),
        ):
            show(progress)
    out, err = capsys.readouterr()
    assert out == "amp: one\ntwo\n  3\n"
    assert "[red]amp" in err and "━" in err and "0.0123" in err


def test_log_records_are_shown_only_while_it_is_open(capsys):
    log = logging.getLogger("ampfit.kernels.caching")
    with Terminal():
        log.info("inside")
    log.info("outside")
    assert capsys.readouterr().err == "inside\n"


@pytest.mark.parametrize(("seconds", "text"), [(0.2, "0 s"), (59.7, "1 min 0 s"), (7500, "2 h 5 min")])
def test_durations(seconds, text):
    assert duration(seconds) == text
