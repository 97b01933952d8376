import shutil

import numpy as np
import pytest
from support.listening import build, device
from support.listening_page import answer_step, current_step, go_on, hear_all, serving

from ampfit.listening.answers.store import collect, read_files, stored_files
from ampfit.listening.statistics.analysis import analyse

pytestmark = pytest.mark.services

SCORES = {"(real)": 100, "cnn": 80, "rnn": 60, "(7 kHz anchor)": 45, "(3.5 kHz anchor)": 20}
TITLE = "</title><img src=x> $& {step}"


@pytest.fixture
def page(browser):
    """Fails the test on a script error, or on a request that leaves the package."""
    context = browser.new_context(viewport={"width": 320, "height": 640}, locale="en-GB")
    page, faults = context.new_page(), []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on(
        "request",
        lambda sent: sent.url.startswith(("file:", "blob:", "http://127.0.0.1:")) or faults.append(sent.url),
    )
    yield page
    context.close()
    assert not faults


def open_file(page, workspace):
    page.goto((workspace / "survey/package/index.html").as_uri())


def take_test(page, key):
    go_on(page)
    kinds = []
    while page.locator(".place").count():
        kinds.append(answer_step(page, key, SCORES))
        assert page.evaluate("document.documentElement.scrollWidth") <= 320
        go_on(page)
        assert len(kinds) < 10
    return kinds


def test_every_design_from_the_zip_through_to_the_analysis(page, tmp_path):
    key = build(tmp_path, title=TITLE, abx_trials=1)
    shutil.unpack_archive(tmp_path / "survey/package.zip", tmp_path / "año #1")
    page.goto((tmp_path / "año #1/index.html").as_uri())
    assert page.inner_text("h1") == TITLE
    assert take_test(page, key) == ["identify", "training", "mushra", "abx", "abx"]
    with page.expect_download() as download:
        page.get_by_role("button", name="Download answers").click()

    responses = collect(read_files([download.value.path()], tmp_path)).responses
    pedal = analyse(responses, tmp_path).packages[0].captures["pedal"]
    assert (pedal.identification.found.count, pedal.noticed.count) == (1, 1)
    assert {name: mean.mean for name, mean in pedal.quality.means.items()} == {
        "(real)": 5,
        "cnn": 4,
        "rnn": 3,
    }
    assert {name: mean.mean for name, mean in pedal.mushra.means.items()} == SCORES
    assert {model: result.right.share for model, result in pedal.abx.items()} == {"cnn": 1, "rnn": 1}


def test_every_design_from_the_server_which_thanks_only_once_it_has_stored(page, tmp_path):
    key = build(tmp_path, [device(models=("cnn",))], abx_trials=1)
    with serving(tmp_path) as server:
        server.folder.rmdir()
        server.folder.write_text("in the way")
        page.goto(server.url)
        assert take_test(page, key) == ["identify", "training", "mushra", "abx"]
        page.get_by_text("have not been stored").wait_for()
        server.folder.unlink()
        page.get_by_role("button", name="Try again").click()
        page.get_by_text("Your answers are stored").wait_for()
        first = page.evaluate("session.listener")
        page.get_by_role("button", name="another listener").click()
        assert page.evaluate("session.listener") != first
    outcome = analyse(collect(stored_files(tmp_path)).responses, tmp_path).packages[0]
    assert outcome.listeners == {"page": 1}
    assert outcome.captures["pedal"].identification.chance == 0.5


def test_keys_rate_a_reload_keeps_progress_and_nothing_can_be_skipped(page, tmp_path):
    key = build(tmp_path, designs=("mushra",))
    open_file(page, tmp_path)
    go_on(page)
    go_on(page)
    assert "First listen to: Reference, Clip A" in page.inner_text("nav [role=alert]")
    hear_all(page)
    go_on(page)
    hear_all(page)
    page.keyboard.press("b")
    page.keyboard.press("ArrowRight")
    assert page.evaluate("transport.player.playing")
    page.keyboard.press("Space")
    page.keyboard.press("o")
    assert page.evaluate("[transport.player.playing, transport.player.looping]") == [False, False]
    before = current_step(page, key)

    page.get_by_role("button", name="Español").click()
    page.reload()
    assert current_step(page, key) == before
    assert page.get_attribute("html", "lang") == "es"
    assert (
        page.get_by_role("slider", name="Puntuación de Audio B").get_attribute("aria-valuetext")
        == "51, Regular"
    )
    go_on(page)
    assert page.inner_text("nav [role=alert]") == "Falta calificar: Audio A, Audio C, Audio D, Audio E."

    orders = page.evaluate("Array.from({length: 200}, () => newSteps()[1].order)")
    assert all(len(set(place)) == 5 for place in zip(*orders, strict=True))


RENDER = """async ([region, switches]) => {
  const context = new OfflineAudioContext(1, 48000, 48000);
  const tone = (gain) => {
    const buffer = new AudioBuffer({length: 14400, sampleRate: 48000});
    buffer.copyToChannel(Float32Array.from({length: 14400}, (_, n) => gain * Math.sin(n * Math.PI / 12)), 0);
    return buffer;
  };
  const player = new Player(context, new Map([["a", tone(1)], ["copy", tone(1)], ["half", tone(0.5)]]));
  if (region) player.adjust({region});
  player.play("a");
  for (const [seconds, code] of switches) {
    context.suspend(seconds).then(() => { player.play(code); context.resume(); });
  }
  return Array.from((await context.startRendering()).getChannelData(0));
}"""


def test_switching_and_looping_lose_no_sample(page, tmp_path):
    build(tmp_path, designs=("identify",))
    open_file(page, tmp_path)
    played = np.array(
        page.evaluate(RENDER, [None, [[0.1, "copy"], [0.104, "a"], [0.4, "copy"], [0.7, "half"]]])
    )
    tone = np.sin(
        (np.arange(48_000) - 960) * np.pi / 12
    )  # 2 kHz: one sample's slip would be an error of 0.26
    assert np.abs(played - tone)[2400:34_000].max() < 1e-3
    assert np.abs(played - tone / 2)[36_000:].max() < 1e-3

    looped = np.array(page.evaluate(RENDER, [[0.0501, 0.1502], []]))
    assert np.abs(looped[3000:9000] - looped[3000 + 4805 : 9000 + 4805]).max() < 1e-3
    assert 0.25 < np.abs(np.diff(looped)).max() < 0.27


def test_the_play_bar_seeks_repeats_a_part_and_stops_at_its_end(page, tmp_path):
    build(tmp_path, designs=("identify",))
    open_file(page, tmp_path)
    go_on(page)
    page.get_by_text("Repeat a part").click()
    page.get_by_role("slider", name="From").fill("0.2")
    page.get_by_role("slider", name="To", exact=True).fill("0.3")  # too short to take
    page.get_by_role("slider", name="To", exact=True).fill("0.8")
    page.get_by_role("slider", name="Position").fill("0.7")
    assert page.evaluate("[...transport.player.region, transport.player.position]") == [0.2, 0.8, 0.7]
    page.get_by_role("button", name="Loop").click()
    page.get_by_role("button", name="Play Clip B").click()
    page.wait_for_selector(".clip.heard[aria-pressed=false]")
    assert page.inner_text(".clock") == "0.2 s"


def test_a_missing_clip_is_reported_and_can_be_retried(page, tmp_path):
    build(tmp_path, designs=("identify",))
    clips = tmp_path / "survey/package/clips"
    clips.rename(tmp_path / "away")
    open_file(page, tmp_path)
    page.get_by_text("did not load").wait_for()
    (tmp_path / "away").rename(clips)
    page.get_by_role("button", name="Try again").click()
    page.get_by_role("button", name="Play Sample").click()
    page.wait_for_selector(".clip[aria-pressed=true]")
