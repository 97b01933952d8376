import base64
import io
import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from support.browsing import opened_page, until

from ampfit.dsp.pitch import track_pitch
from ampfit.songs.notation.fingering import BASS_TUNINGS
from ampfit.songs.practice.page import RATE, resynthesise
from ampfit.songs.recording import open_recording
from ampfit.songs.settings import BASS
from ampfit.songs.transcribe import BassLine
from ampfit.synth.grid import Grid
from ampfit.synth.notes import Note

NAME = "<img src=x onerror=alert(1)>'{{ 7*7 }} 日本"
# The song has E2 from 21 to 25 s, in its second tile. The line has A1 for the first four seconds.
NOTES = [Note(0, 4, 33), Note(26, 1, 31, bends=((0.3, 0), (0.5, 2)))]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    path, time = tmp_path_factory.mktemp("page") / f"{NAME}.flac", np.arange(28 * 8000) / 8000
    soundfile.write(path, 0.1 * np.sin(2 * np.pi * 82.41 * time) * (abs(time - 23) < 2), 8000)
    line = BassLine(open_recording(path), BASS, NOTES, Grid.steady(120), True, BASS_TUNINGS[4], 0.0)
    line.save(path.with_name("page.html"))
    return line


@pytest.fixture
def page(line, browser):
    with opened_page(browser, line.recording.path.with_name("page.html")) as page:
        yield page


def move_to(page, seconds):
    page.evaluate(f"position.value = {seconds}; position.dispatchEvent(new Event('input'))")


def test_the_line_slides_in_tune_and_has_no_seams():
    notes = [Note(0.1, 1, 45, bends=((0.3, 0), (0.5, 7)))]
    whole = resynthesise(notes, 0, 30_000, cents=-30)
    pitches = 69 + 12 * np.log2(track_pitch(whole, RATE)[[25, 50, 90]] / 440)
    np.testing.assert_allclose(pitches, [44.7, 48.2, 51.7], atol=0.15)
    assert (
        np.r_[resynthesise(notes, 0, 12_345, -30), resynthesise(notes, 12_345, 17_655, -30)] == whole
    ).all()


def test_the_audio_keeps_the_songs_time(line):
    pieces = re.findall(
        r'class="audio">([^<]*)', line.recording.path.with_name("page.html").read_text("utf-8")
    )
    samples, rate = soundfile.read(io.BytesIO(b"".join(map(base64.b64decode, pieces))))
    song, played = (np.flatnonzero(np.abs(channel) > 0.05) / rate for channel in samples.T)
    np.testing.assert_allclose([song[0], song[-1], played[0], played[-1]], [21, 25, 0, 27.02], atol=0.01)


@pytest.mark.services
def test_each_track_is_heard_alone(page):
    assert page.inner_text("h1") == NAME and "A|-0" in page.inner_text("pre")
    page.keyboard.press(" ")
    for seconds, sounding, silent in ((0, "3", "1"), (21.2, "1", "3")):
        for key, condition in (
            (sounding, "level() > 0.05"),
            (silent, "level() < 0.001"),
            ("2", "level() > 0.05"),
        ):
            move_to(page, seconds)
            page.keyboard.press(key)
            until(page, f"{condition} && position.value > {seconds + 0.2} && position.value < {seconds + 3}")


def test_the_picture_lies_under_the_right_pitch_and_time(page):
    brightest = """(() => {
      const pen = roll.getContext("2d");
      const column = pen.getImageData(Math.round(roll.width * 0.3), 20, 1, roll.height - 20).data;
      const rows = Array.from({ length: column.length / 4 }, (_, row) => column[4 * row + 1]);
      const song = JSON.parse(data.textContent), most = Math.max(...rows);
      const row = (rows.indexOf(most) + rows.lastIndexOf(most) + 1) / 2;
      return most > 100 ? Math.round(song.low - 0.5 + song.names.length * (1 - row / rows.length)) : 0;
    })()"""
    move_to(page, 22)
    until(page, f"{brightest} === 40")
    move_to(page, 10)
    until(page, f"{brightest} === 0")


@pytest.mark.services
def test_a_bar_loops_slowly(page):
    page.keyboard.press("ArrowRight")
    assert (page.inner_text("#clock"), page.inner_text("#now")) == ("0:02", "A1 · A string, fret 0")
    page.select_option("#loop", "1")
    page.select_option("#speed", "0.8")
    move_to(page, 3.7)
    page.click("#play")
    until(page, "position.value >= 2 && position.value < 3.5")
    assert page.evaluate("document.querySelector('audio').playbackRate") == 0.8


@pytest.mark.services
def test_a_page_without_notes_says_so_and_fits_a_phone(line, browser, tmp_path):
    replace(line, notes=[]).save(tmp_path / "page.html")
    for path, text in ((tmp_path, "No bass was heard"), (line.recording.path.parent, "Tablature")):
        with opened_page(browser, path / "page.html", width=360) as page:
            assert text in page.inner_text("body")
            assert page.evaluate("document.documentElement.scrollWidth") == 360
