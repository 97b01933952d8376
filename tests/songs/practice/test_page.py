import base64
import io
import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from support.bass_lines import RATE, bass
from support.browsing import opened_page, until
from support.scores import line_of

from ampfit.songs.model import shipped_model
from ampfit.songs.recording import open_recording
from ampfit.synth.notes import Note

pytestmark = pytest.mark.services

NAME = "<img src=x onerror=alert(1)>'{{ 7*7 }} 日本"
SECONDS = 60
# The song has a whistle from 6 to 10 s, and a bass on E2 from 21 to 25 s, in its second tile. The line has
# A1 for the first four seconds, and eighths from bar 14.
NOTES = [Note(0, 4, 33), *(Note(26 + k / 4, 0.2, 31 + k % 5) for k in range(128))]
SCREENS = {"desktop": {}, "phone": {"width": 360, "height": 640, "is_mobile": True}}
SOUNDING = "document.querySelector('.sounding')"
LISTEN = """
window.clicks = [];
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (when) {
  const audio = document.querySelector("audio");
  const inSong = audio.currentTime + (when - this.context.currentTime) * audio.playbackRate;
  if (this.type === "sine") clicks.push({ when, inSong, hz: this.frequency.value, isPaused: audio.paused });
  start.call(this, when);
};
"""


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    path, time = tmp_path_factory.mktemp("page") / f"{NAME}.flac", np.arange(SECONDS * RATE) / RATE
    whistle = 0.1 * np.sin(2 * np.pi * 2000 * time) * (abs(time - 8) < 2)
    soundfile.write(path, whistle + bass([Note(21 + k / 2, 0.48, 40) for k in range(8)], SECONDS), RATE)
    line = replace(line_of(NOTES), recording=open_recording(path), separator=shipped_model())
    line.save(path.with_name("page.html"))
    return line


@pytest.fixture(scope="module", params=SCREENS)
def tab(line, browser, request):
    path = line.recording.path.with_name("page.html")
    with opened_page(browser, path, has_touch=True, **SCREENS[request.param]) as tab:
        yield tab


@pytest.fixture
def page(tab):
    tab.goto(tab.url)
    return tab


def move_to(page, seconds):
    page.evaluate(f"position.value = {seconds}; position.dispatchEvent(new Event('input'))")


def audio(page, name):
    return page.evaluate(f"document.querySelector('audio').{name}")


def in_view(element):
    """Wholly on the screen, and above the controls."""
    box = f"{element}.getBoundingClientRect()"
    return (
        f"({box}.top >= 0 && {box}.bottom <= player.getBoundingClientRect().top && {box}.right <= innerWidth)"
    )


def test_the_channels_are_the_rest_and_the_bass_in_the_songs_time(line):
    text = line.recording.path.with_name("page.html").read_text("utf-8")
    pieces = re.findall(r'class="audio">([^<]*)', text)
    samples, rate = soundfile.read(io.BytesIO(b"".join(map(base64.b64decode, pieces))))
    whistle, low = samples[6 * rate : 10 * rate].std(axis=0), samples[21 * rate : 25 * rate].std(axis=0)
    assert whistle[0] > 30 * whistle[1] and low[1] > 3 * low[0]
    loud = np.flatnonzero(np.abs(samples.sum(axis=1)) > 0.05) / rate
    np.testing.assert_allclose(loud[[0, -1]], [6, 25], atol=0.01)
    assert len(text) < 1.3e6 * SECONDS / 60


def test_the_tablature_is_seen_first_and_a_click_goes_to_its_note(page):
    assert page.inner_text("h1") == NAME and page.evaluate(in_view(SOUNDING))
    assert page.evaluate(
        "[document.documentElement.scrollWidth - innerWidth, view.scrollWidth - innerWidth]"
    ) == [0, 0]
    assert page.evaluate("player.getBoundingClientRect().bottom == innerHeight && player.offsetHeight < 170")
    assert page.locator(".fret").count() == len(NOTES) and page.locator(".bar").count() == SECONDS / 2
    page.locator(".fret").nth(12).click()
    assert audio(page, "currentTime") == pytest.approx(NOTES[12].start_seconds, abs=0.001)
    assert page.evaluate(f"{SOUNDING}.contains(document.querySelectorAll('.fret')[12])")


def test_the_tablature_follows_the_music(page):
    move_to(page, 45.5)
    page.click("#play")
    page.evaluate("view.scrollTo(0, 0)")
    next_bar = f"{SOUNDING}.closest('.bar').nextElementSibling"
    until(page, f"position.value > 46 && view.scrollTop > 0 && {in_view(SOUNDING)} && {in_view(next_bar)}")
    page.keyboard.press(" ")
    page.click("#picture summary")
    until(page, in_view("roll"))
    page.evaluate("view.scrollTo(0, 0)")
    move_to(page, 34)
    until(page, in_view("sheet.children[17]"))


def test_each_track_is_heard_alone(page):
    page.keyboard.press(" ")
    for seconds, sounding, silent in ((0, "45", "1"), (6.2, "12", "3"), (21.2, "3", "4")):
        for track in sounding + silent:
            move_to(page, seconds)
            page.locator("[name=track]").nth(int(track) - 1).click()
            level = "level() < 0.005" if track in silent else "level() > 0.05"
            until(page, f"{level} && position.value > {seconds + 0.1} && position.value < {seconds + 3}")


def test_any_bars_loop_slowly_up_to_the_last(page):
    page.select_option("#speed", "0.8")
    page.click("#play")
    for first, last in ((3, 5), (28, 30)):
        page.select_option("#first", str(first))
        page.select_option("#last", str(last))
        assert page.locator(".looped").count() == 3
        move_to(page, 2 * last - 0.3)
        until(page, f"position.value > {2 * first - 1.9} && position.value < {2 * first}")
    assert audio(page, "playbackRate") == 0.8
    page.keyboard.press(" ")
    page.locator(".bar").nth(14).click()
    assert not page.is_checked("#loop")
    page.locator(".bar").nth(17).click(modifiers=["Shift"])
    assert [page.input_value(end) for end in ("#first", "#last")] == ["15", "18"] and page.is_checked("#loop")


def test_a_bar_is_counted_in_and_the_metronome_keeps_the_songs_beats(page):
    page.evaluate(f"() => {{{LISTEN}}}")
    move_to(page, 12)
    page.select_option("#speed", "0.8")
    for control in ("#count", "#metronome", "#play"):
        page.click(control)
    until(page, "level() > 0.01")
    until(page, "clicks.length >= 7")
    clicks = page.evaluate("clicks")[:7]
    assert [click["hz"] for click in clicks] == [1800, 1200, 1200, 1200, 1800, 1200, 1200]
    assert [click["isPaused"] for click in clicks] == [True] * 4 + [False] * 3
    np.testing.assert_allclose(np.diff([click["when"] for click in clicks[:4]]), 0.5 / 0.8, atol=0.001)
    np.testing.assert_allclose([click["inSong"] for click in clicks[4:]], [12, 12.5, 13], atol=0.07)


def test_space_plays_after_any_click(page):
    for target in ("#sheet", "#timeline", "#metronome", "[value=rest]", "#picture summary", "#play"):
        page.click(target)
        before = audio(page, "paused")
        page.keyboard.press(" ")
        assert audio(page, "paused") != before
    assert page.is_checked("#metronome") and page.evaluate("picture.open")
    page.focus("#speed")
    page.keyboard.press(" ")
    assert audio(page, "paused") == before


def test_after_back_the_controls_show_what_applies(page):
    page.select_option("#speed", "0.7")
    page.check("#loop")
    page.goto("about:blank")
    page.go_back()
    assert float(page.input_value("#speed")) == audio(page, "playbackRate")
    assert page.is_checked("#loop") == (page.locator(".looped").count() > 0)


def test_a_scroll_over_the_timeline_leaves_the_song_and_a_tap_moves_it(page):
    box, device = page.locator("#timeline").bounding_box(), page.context.new_cdp_session(page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def touch(*heights):
        for index, height in enumerate(heights):
            kind = "touchMove" if index else "touchStart"
            device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": height}]})
        device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    page.mouse.move(x, y)
    page.mouse.wheel(0, 200)
    touch(y, y - 40, y - 90)
    page.wait_for_timeout(300)
    assert audio(page, "currentTime") == 0
    touch(y)
    until(page, "Math.abs(position.value - 30) < 1")


def test_the_spectrogram_lies_under_the_right_pitch_and_time(page):
    brightest = """(() => {
      const pen = roll.getContext("2d");
      const column = pen.getImageData(Math.round(38 + (roll.width - 38) * 0.3), 20, 1, roll.height - 20).data;
      const rows = Array.from({ length: column.length / 4 }, (_, row) => column[4 * row + 1]);
      const song = JSON.parse(data.textContent), most = Math.max(...rows);
      const row = (rows.indexOf(most) + rows.lastIndexOf(most) + 1) / 2;
      return most > 100 ? Math.round(song.low - 0.5 + song.names.length * (1 - row / rows.length)) : 0;
    })()"""
    page.click("#picture summary")
    move_to(page, 22)
    until(page, f"{brightest} === 40")
    move_to(page, 12)
    until(page, f"{brightest} === 0")


def test_a_page_without_notes_or_a_separator_says_so(browser, tmp_path):
    soundfile.write(tmp_path / "song.wav", np.sin(np.arange(RATE)), RATE)
    replace(line_of([]), recording=open_recording(tmp_path / "song.wav")).save(tmp_path / "page.html")
    with opened_page(browser, tmp_path / "page.html", width=360) as page:
        assert "No bass was heard" in page.inner_text("header")
        assert page.locator("[value=rest], [value=part], .fret").count() == 0
