import shutil
from dataclasses import replace

import numpy as np
import pytest
from support.browsing import opened_page, until
from support.scoring import RATE, filter_model, model_report, parts_of, report_data, with_files

from ampfit.capture.findings import finding
from ampfit.listening.statistics.summary import Summary, Table
from ampfit.report.page import write_report

NAME = "</script><img src=x onerror=alert(1)>\"'{{ 7*7 }} $x^$ 日本"


def opened(browser, data, folder, width=1200):
    write_report(data, folder)
    return opened_page(browser, folder / "index.html", width)


def steady_data(first="close", second="half", **parts_options):
    """Five seconds of a tone in the test part: at full level for the last four, and at half before."""
    time = np.arange(25 * RATE) / RATE
    dry = np.float32(0.2 * np.sin(2 * np.pi * 750 * time) * np.where(time < 21, 0.5, 1))
    parts = parts_of(dry, dry, **parts_options)
    models = [
        model_report(first, filter_model([0.9]), parts),
        model_report(second, filter_model([0.5]), parts),
    ]
    return report_data(parts, models)


@pytest.mark.services
def test_the_player_switches_in_step_and_keeps_its_place(browser, tmp_path):
    with opened(browser, steady_data(), tmp_path) as page:
        place = page.get_by_label("Position in seconds")
        place.fill("1.5")
        page.get_by_role("button", name="Play").click()
        until(page, "+position.value > 1.9")
        device = page.evaluate("level()")
        assert 0.08 < device < 0.2

        def hear(share):
            until(page, f"Math.abs(level() / {device} - {share}) < 0.005")

        page.get_by_role("radio", name="half").check()
        hear(0.5)
        page.keyboard.press("3")
        hear(0.9)
        page.get_by_label("only the model's error").check()
        hear(0.1)  # one sample out of step would leave twice as much
        page.get_by_role("button", name="Pause").click()
        hear(0)
        paused_at = place.input_value()
        page.get_by_role("radio", name="Device").check()
        assert place.input_value() == paused_at != "0"

        page.get_by_role("button", name="Play").click()
        moved = page.evaluate(
            """async () => {
              const seek = document.getElementById("position");
              seek.value = 2;
              seek.dispatchEvent(new Event("input"));
              const started = tap.context.currentTime;
              document.querySelectorAll("input[name=track]")[3].click();
              await new Promise((wake) => setTimeout(wake, 200));
              document.getElementById("play").click();
              await new Promise((wake) => setTimeout(wake, 0));
              return seek.value - 2 - (tap.context.currentTime - started);
            }"""
        )
        assert abs((moved + 2.5) % 5 - 2.5) < 0.25


@pytest.mark.parametrize("width", [320, pytest.param(1200, marks=pytest.mark.services)])
def test_names_stay_text_and_nothing_overflows(browser, tmp_path, width):
    data = steady_data(NAME, "w" * 64, takes=(NAME, "t" * 90), tag=NAME)
    data = replace(
        data,
        name=NAME,
        simulated=True,
        gear={"make": NAME, "notes": NAME + "n" * 200},
        split_findings=[finding("clipped", NAME)],
        listening=Summary((NAME,), (Table(NAME, ("Model", NAME), ((NAME, NAME),)),)),
    )
    with opened(browser, data, tmp_path, width) as page:
        assert page.title().startswith(NAME)
        for section in (
            "verdict",
            "models",
            "listen",
            "listeners",
            "where",
            "spectra",
            "training",
            "capture",
        ):
            assert NAME in page.locator(f"#{section}").text_content(), section
        assert page.locator("script").count() == 1
        assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 4
        assert page.get_by_text("Simulated device").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_copy_of_the_page_alone_saves_each_file_whole_and_by_its_name(browser, tmp_path):
    data, random = steady_data(), np.random.default_rng(0)
    files = {"año #1 & 50%.nam": b'{"version": "0.7.0"}', "pedal.json": random.bytes(3_000_000)}
    models = [
        with_files(data.models[0], tmp_path / "build", files),
        with_files(data.models[1], tmp_path / "build", {"pedal.wav": b"RIFF"}),
    ]
    write_report(replace(data, models=models), tmp_path / "build/report")
    copy = (tmp_path / "build/report/index.html").rename(tmp_path / "sent.html")
    shutil.rmtree(tmp_path / "build")
    with opened_page(browser, copy) as page:
        page.locator(".load summary").click()
        saved = {}
        for button in page.get_by_role("link", name="Download").all():
            with page.expect_download() as download:
                button.click()
            saved[download.value.suggested_filename] = download.value.path().read_bytes()
        assert saved == files | {"pedal.wav": b"RIFF"}
        assert page.url == copy.as_uri()


@pytest.mark.services
def test_the_first_screen_has_the_captures_name_the_player_and_the_download(browser, tmp_path):
    data = steady_data()
    model = with_files(data.models[0], tmp_path, {"jcm800_lead.nam": b"{}"}, note="A long note. " * 40)
    data = replace(data, name="jcm800_lead", models=[model], simulated=True)
    with opened(browser, data, tmp_path) as page:
        assert page.inner_text("h1 bdi") == "jcm800_lead"
        for width, height in ((1280, 600), (375, 600)):
            page.set_viewport_size({"width": width, "height": height})
            for role, name in (("button", "Play"), ("radio", "jcm800_lead"), ("link", "Download")):
                box = page.get_by_role(role, name=name).bounding_box()
                assert 0 < box["y"] < height - box["height"], (width, name)
