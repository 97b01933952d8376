"""A guitarist's jobs, in Chromium, on the real command."""

import json
from zipfile import ZipFile

import numpy as np
import psutil
import pytest
import soundfile
from fastapi.responses import HTMLResponse
from support import band
from support.browsing import in_background, until
from support.captures import RATE, delayed, guitar, overdriven
from support.commands import run, wait_until
from support.knobs import knob_pedal
from support.random_models import linear, wavenet
from support.studio import drop, opened, press, saved, shown, start_training, started

import ampfit
from ampfit.formats.load import open_model_file
from ampfit.playback.rig import Link, Rig
from ampfit.serving import LOOPBACK, Server
from ampfit.workspace.lock import is_alive
from ampfit.workspace.params import read_params
from ampfit.workspace.shelf import find_item

pytestmark = pytest.mark.services
MARKUP = '<img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def studio(tmp_path_factory):
    with started(tmp_path_factory.mktemp("studio") / "Señor's amps") as client:
        yield client


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, dry = tmp_path_factory.mktemp("files"), guitar(8)
    soundfile.write(folder / "DI.wav", dry, RATE, "FLOAT")
    soundfile.write(folder / "Plexi.wav", delayed(overdriven(dry), 90), RATE, "FLOAT")
    soundfile.write(folder / "riff.wav", guitar(2, seed=4), RATE, "FLOAT")
    soundfile.write(folder / "cab.wav", linear(256).weights["response"], RATE, "FLOAT")
    ampfit.export(wavenet(), folder, name="rival", gear={"make": MARKUP})
    return folder


@pytest.fixture(scope="module")
def plexi(browser, studio, files):
    """A capture, whose tab was closed as soon as its training had begun."""
    with opened(browser, studio) as page:
        drop(page.locator(".drop"), files / "Plexi.wav", files / "DI.wav")
        page.get_by_text("Gear notes").click()
        page.get_by_label("Make", exact=True).fill(MARKUP)
        start_training(page, "plexi")
    wait_until(lambda: studio.last_job()["state"] not in ("waiting", "running"), "the training", pause=0.5)
    assert studio.last_job()["state"] == "done", studio.last_job()["fault"]
    return "plexi"


def settled(page):
    """The last answer of the riff's player is in."""
    page.locator(".riff[aria-busy=false] .play:enabled").wait_for()


def heard(page, action):
    """The riff and the rig's answer, as the page is next sent them."""
    settled(page)
    with page.expect_response("**/api/hear") as response:
        action()
    assert response.value.ok
    return np.frombuffer(response.value.body(), "<f4").reshape(2, -1)


def assert_plays_as(rig, dry, wet):
    """But for the start, which the end of the loop leads into."""
    expected = rig.play(dry, RATE)
    assert np.std((wet - expected)[RATE // 4 :]) < 0.01 * np.std(expected)


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_finding_is_marked_where_it_is_and_a_bad_file_stops_nothing(browser, studio, files, tmp_path):
    wet = overdriven(guitar(8)).copy()
    wet[6 * RATE : 7 * RATE] *= 6
    soundfile.write(tmp_path / "hot.wav", wet.clip(-1, 1), RATE)
    (tmp_path / "torn.wav").write_text("not audio")
    (clipped,) = (
        f for f in ampfit.check(files / "DI.wav", tmp_path / "hot.wav").findings if f.code == "clipped"
    )
    with opened(browser, studio, width=390) as page:
        drop(page.locator(".drop"), files / "DI.wav", tmp_path / "torn.wav")
        shown(page, ".check h3.error")
        assert not page.get_by_role("button", name="Start training").count()

        press(page, "Remove torn.wav")
        page.get_by_role("button", name="Dry is left").wait_for()
        drop(page.locator(".side").last, tmp_path / "hot.wav")
        number = page.locator(".found li", has_text=clipped.message[-40:]).locator(".pin").inner_text()
        pin, lanes = (page.locator(each).bounding_box() for each in (f".timed:text-is('{number}')", ".lanes"))
        place = (pin["x"] + pin["width"] / 2 - lanes["x"]) / lanes["width"]
        assert 8 * place == pytest.approx(clipped.seconds, abs=0.1)
        assert fits_the_screen(page)
        press(page, "Start again")
        page.locator(".drop.large").wait_for()


def test_with_no_recordings_there_is_a_signal_and_a_simulated_amp(browser, studio, tmp_path):
    with opened(browser, studio) as page:
        assert soundfile.info(saved(page.get_by_role("button", name="signal"), tmp_path)).duration == 120
        page.get_by_role("button", name="simulated amp").press("Enter")
        shown(page, ".check h3.fine")
        assert page.get_by_label("Name", exact=True).input_value() == "simulated_amp"


def test_a_capture_is_the_workspaces_own(browser, studio, plexi, files, tmp_path):
    item, entry = find_item(studio.root, plexi), read_params(studio.root / "params.yaml").captures[plexi]
    assert (studio.root / entry.signals.wet / "Plexi.wav").read_bytes() == (files / "Plexi.wav").read_bytes()
    stage = f"export@{plexi}-{item.model}"
    assert stage not in json.loads(run("dvc", "status", "--json", stage, cwd=studio.root).stdout)
    assert plexi in run("ampfit", "compare", cwd=studio.root).stdout

    with opened(browser, studio, f"capture/{plexi}", width=390) as page:
        assert saved(shown(page, ".load a.download"), tmp_path).read_bytes() == item.file.read_bytes()
        assert page.locator(".gear").inner_text() == MARKUP
        settled(page)
        assert fits_the_screen(page)
        with page.expect_popup() as report:
            page.get_by_role("link", name="full report").click()
        report.value.locator("#models").wait_for()
        assert report.value.evaluate("origin") == "null"  # so it cannot read the token


def test_switching_keeps_the_place_and_the_blind_test_counts(browser, studio, plexi):
    with opened(browser, studio, f"capture/{plexi}") as page:
        player = page.locator("#listen")
        player.locator(".play:enabled").wait_for()
        player.get_by_role("slider").fill("0.5")
        player.get_by_role("slider").press("3")
        assert player.get_by_role("radio", name="Model").is_checked()
        assert player.get_by_role("slider").input_value() == "0.5"
        player.locator(".play").press("Space")
        until(page, "level() > 0.001")

        page.evaluate("Math.random = () => 0.1")  # X is always the device
        press(page, "Start the blind test")
        for answer in ["X is the real thing"] * 7 + ["X is the model"]:
            press(page, answer)
        page.get_by_role("button", name="Take it again").wait_for()
        assert page.locator(".blind h3").inner_text().startswith("7 of 8")


def test_a_riff_plays_through_the_model_and_a_cabinet(browser, studio, plexi, files):
    with opened(browser, studio, f"capture/{plexi}") as page:
        heard(page, lambda: drop(page.locator(".riff"), files / "riff.wav"))
        dry, wet = heard(
            page, lambda: page.locator(".riff input[type=file]").last.set_input_files(files / "cab.wav")
        )
    assert np.array_equal(dry, guitar(2, seed=4))
    assert_plays_as(Rig([find_item(studio.root, plexi).file, files / "cab.wav"]), dry, wet)


def test_another_trainers_file_is_compared(browser, studio, plexi, files):
    with opened(browser, studio, f"capture/{plexi}") as page:
        drop(page.locator(".pair .drop"), files / "rival.nam")
        shown(page, ".rivals")
        page.locator("#listen").get_by_role("radio", name="rival.nam").wait_for()
        page.get_by_role("link", name="rival.nam").click()
        page.locator(".rivals b", has_text="rival.nam").wait_for()
        found = studio.ask("GET", f"/captures/{plexi}?model=imported")
        assert found["models"][0]["file"] == "rival.nam" and found["verdict"]["grade"] != "good"
        assert page.locator(f"h1 .{found['verdict']['grade']}").count() == 1


def test_a_player_at_another_rate_gets_its_file_and_the_first_model_stays(studio, plexi):
    before = find_item(studio.root, plexi).file.read_bytes()
    studio.ask("POST", f"/captures/{plexi}/train", {"quality": "quick", "player": "proteus"})
    wait_until(lambda: studio.last_job()["state"] not in ("waiting", "running"), "the training", pause=0.5)
    found = studio.ask("GET", f"/captures/{studio.last_job()['made']['capture']}")
    assert (found["player"], found["gear"]["make"]) == ("proteus", MARKUP)
    assert any(file["name"].endswith(".json") for file in found["files"])
    assert studio.ask("GET", f"/captures/{plexi}")["player"] == "nam"
    assert find_item(studio.root, plexi).file.read_bytes() == before


def test_corrected_settings_become_knobs_to_turn_and_bake(browser, studio, tmp_path):
    (takes := tmp_path / "takes").mkdir()
    soundfile.write(takes / "dry.wav", dry := guitar(4), RATE)
    for typed, gain in ((1, 1), (5, 5), (99, 9)):
        soundfile.write(takes / f"drive gain{typed}.wav", knob_pedal(dry, {"gain": gain}), RATE)
    with opened(browser, studio) as page:
        drop(page.locator(".drop"), takes)
        shown(page, ".check")
        page.get_by_label("gain in drive gain99.wav").fill("9")
        page.keyboard.press("Tab")
        page.get_by_label("What will you play it in?").select_option("aidax")
        start_training(page, "drive")
        knob = shown(page, ".dial input")
        assert (knob.get_attribute("min"), knob.get_attribute("max")) == ("1", "9")
        riff, wet = heard(page, lambda: knob.press("End"))
        turned = Rig([Link(find_item(studio.root, "drive").source, {"gain": 9})])
        # A hardly trained LSTM may remember for seconds, so it gets the same end of the loop as its lead-in.
        lead_in = ampfit.synthesise(seconds=8, seed=5)[-RATE // 5 :]
        riff, wet = np.r_[lead_in, riff], np.r_[0 * lead_in, wet]
        assert_plays_as(turned, riff, wet)

        press(page, "Bake this setting")  # for the player that it was trained for
        baked = saved(shown(page, ".job .download"), tmp_path)
    assert baked.suffix == ".aidax" and not open_model_file(baked).model.knobs
    assert_plays_as(Rig([baked]), riff, wet)
    assert find_item(studio.root, "drive_gain_9").file.read_bytes() == baked.read_bytes()


def test_the_shelf_searches_renames_removes_and_undoes(browser, studio, tmp_path):
    (file,) = ampfit.export(
        wavenet(channels=2), tmp_path, name="fuzz", gear={"make": MARKUP, "model": "Muff"}
    )
    with opened(browser, studio, "shelf", width=390) as page:
        drop(page.locator("header"), file)
        page.get_by_label("Pick fuzz").wait_for()
        with page.expect_response("**/shelf?search=muff"):
            page.get_by_role("searchbox").fill("muff")
        until(page, "document.querySelectorAll('.shelf li').length === 1")
        assert MARKUP in page.locator(".shelf li").inner_text() and fits_the_screen(page)

        press(page, "Rename fuzz")
        page.keyboard.type("Big fuzz\n")
        press(page, "Remove Big_fuzz")
        page.get_by_role("button", name="Undo").wait_for()
        assert not list(studio.root.glob("imports/*/*fuzz*"))
        page.keyboard.press("Enter")
        page.get_by_label("Pick Big_fuzz").wait_for()
    assert find_item(studio.root, "Big_fuzz").file.read_bytes() == file.read_bytes()


def test_picked_models_are_chained_blended_and_packed(browser, studio, plexi, files, tmp_path):
    parts = [files / "rival.nam", find_item(studio.root, plexi).file]
    with opened(browser, studio, "shelf") as page:
        drop(page.locator("header"), parts[0])
        for name in ("rival", plexi):
            page.get_by_label(f"Pick {name}", exact=True).check()
        page.get_by_role("link", name="Chain or blend").click()
        assert_plays_as(Rig(parts[::-1]), *heard(page, lambda: press(page, "Move rival later")))
        assert_plays_as(Rig(parts[::-1], 0.5), *heard(page, page.get_by_role("radio", name="Blend").check))

        page.goto(f"{studio.url}#/pack/rival/{plexi}")
        page.get_by_label("File names").fill("{number} {name}")
        press(page, "Make the pack")
        with ZipFile(saved(shown(page, ".job .download"), tmp_path)) as zipped:
            assert zipped.namelist() == [
                f"my_pack/{name}" for name in ("01 rival.nam", "02 plexi.nam", "pack.csv")
            ]


def test_a_song_gets_its_page_stems_and_notation(browser, studio, tmp_path):
    drums, bass, _ = band.band(np.arange(9) / 2)
    soundfile.write(song := tmp_path / "Low & slow #1.wav", drums + bass, band.RATE, "FLOAT")
    with opened(browser, studio, "songs") as page:
        drop(page.locator(".drop"), song)
        files = [saved(link, tmp_path) for link in shown(page, ".song").locator("dd a").all()]
        with page.expect_popup() as practice:
            page.get_by_role("link", name="Practise").click()
        practice.value.locator("#play").click()
        until(practice.value, "level() > 0.001")
    assert [file.suffix for file in files] == [".wav", ".wav", ".gp5", ".musicxml", ".mid", ".txt"]
    assert sum(soundfile.read(file)[0] for file in files[:2]) == pytest.approx(drums + bass, abs=1e-4)


def test_another_site_in_the_same_browser_gets_nowhere(browser, studio):
    other = Server(LOOPBACK, 0)
    other.app.get("/")(lambda: HTMLResponse("<title>Another site</title>"))
    attempt = """async (url) => {
      const blind = {method: "POST", mode: "no-cors", body: "{}"};
      await fetch(url + "api/captures/plexi/train", blind).catch(() => {});
      const reading = await fetch(url + "api/jobs").then(() => "read", () => "refused");
      return [localStorage.length, document.cookie, reading];
    }"""
    before = studio.ask("GET", "/jobs")
    with in_background(other), browser.new_context() as context:
        page = context.new_page()
        page.goto(studio.entrance)
        page.locator(".drop").wait_for()
        page.goto(other.url)
        assert page.evaluate(attempt, studio.url) == [0, "", "refused"]
    assert studio.ask("GET", "/jobs") == before


def test_a_training_outlives_a_killed_studio_and_can_be_stopped(browser, files, tmp_path):
    def progress():
        job = studio.last_job()
        assert job["state"] != "failed", job["fault"]
        return job["done"]

    with started(root := tmp_path / "amps") as studio:
        (root / "conf/training/best.yaml").write_text("steps: 50000\nteachers: 0\nvalidate_every_epochs: 5\n")
        for side, name in (("dry", "DI.wav"), ("wet", "Plexi.wav")):
            studio.ask("PUT", f"/drafts/0123abcd/{side}?name={name}", (files / name).read_bytes())
        studio.ask("POST", "/drafts/0123abcd/train", {"name": "plexi", "choices": {"quality": "best"}})
        wait_until(lambda: (progress() or 0) > 0.002, "100 steps", pause=0.2)
        workers = psutil.Process(studio.process.pid).children(recursive=True)
        studio.process.kill()
        wait_until(lambda: not any(map(is_alive, workers)), "the training to end with the studio")

    with started(root) as studio:
        assert wait_until(progress, "the training to carry on") > 0.002
        with opened(browser, studio, "training") as page:
            shown(page, ".job .chart .point")
            press(page, "Stop")
            page.get_by_role("button", name="Carry on").wait_for()
        assert studio.last_job()["state"] == "stopped"
        run("ampfit", "studio", "--no-browser", "--port", 0, cwd=root, status=2)  # one queue to a workspace
        studio.process.terminate()
        assert studio.process.wait() == 0
