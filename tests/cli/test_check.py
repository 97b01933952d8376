import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support.captures import RATE, delayed, guitar, overdriven

from ampfit.capture.findings import SEVERITIES
from ampfit.cli.main import main

KEYS = ["sample_rate", "seconds", "latency_samples", "repeatability_esr", "findings"]


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    wet = delayed(overdriven(guitar()), 480)
    soundfile.write("dry.wav", guitar(), RATE)
    soundfile.write("wet.wav", wet, RATE)
    soundfile.write("[bold]wide.wav", np.column_stack([wet[::-1], np.clip(4 * wet, -1, 1)]), RATE)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ampfit", "check", *arguments])
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, *capsys.readouterr()

    return run


def test_json_of_a_good_capture_whose_files_stay_untouched(check, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, errors = check("dry.wav", "wet.wav", "--json")
    result = json.loads(out)
    assert (status, errors, list(result)) == (0, "", KEYS)
    assert (result["sample_rate"], result["seconds"], result["findings"][1:]) == (RATE, 5, [])
    assert result["findings"][0]["code"] == "little_audio"
    assert 468 <= result["latency_samples"] <= 480
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(("wet", "code"), [("gone.wav", "unreadable"), ("dry.wav", "identical")])
def test_json_is_printed_on_errors_too(check, wet, code):
    status, out, errors = check("dry.wav", wet, "--json")
    result = json.loads(out)
    assert (status, list(result), result["latency_samples"]) == (2, KEYS, None)
    assert [(item["code"], item["severity"]) for item in result["findings"]] == [(code, "error")]
    assert wet in errors


def test_the_remedy_for_stereo_works_and_warnings_exit_0(check):
    status, _, errors = check("dry.wav", "[bold]wide.wav")
    assert status == 2
    assert "[bold]wide.wav" in errors
    assert "ingest.wet_channel=2" in errors
    status, out, _ = check("dry.wav", "[bold]wide.wav", "ingest.wet_channel=2")
    assert status == 0
    assert "clipped" in out


@pytest.mark.parametrize(
    ("override", "hint"), [("ingest.wet_chanel=2", "wet_channel"), ("take3.wav", "quotes")]
)
def test_a_bad_setting_is_explained(check, override, hint):
    status, _, errors = check("dry.wav", "wet.wav", override)
    assert status == 2
    assert hint in errors


def test_the_repeatability_is_shown_if_a_passage_is_repeated(check):
    dry = np.tile(guitar(2), 2)
    soundfile.write("twice.wav", dry, RATE, "FLOAT")
    soundfile.write("drifting.wav", overdriven(dry) * np.repeat([1, 0.8], len(dry) // 2), RATE, "FLOAT")
    result = json.loads(check("twice.wav", "drifting.wav", "--json")[1])
    assert result["repeatability_esr"] == pytest.approx(0.04, rel=0.01)
    assert "unrepeatable" in [item["code"] for item in result["findings"]]
    assert check("twice.wav", "drifting.wav")[1].count("0.04") == 2


def test_the_manual_lists_every_finding():
    manual = (Path(__file__).parents[2] / "docs" / "findings.md").read_text(encoding="utf-8")
    sections = re.findall(r"^## (Error|Warning|Note)s\n(.*?)(?=^## )", manual, re.MULTILINE | re.DOTALL)
    listed = {code: kind.lower() for kind, text in sections for code in re.findall(r"\| `(\w+)` \|", text)}
    assert listed == SEVERITIES


@pytest.mark.services
def test_a_folder_of_reamps_is_checked_file_by_file_or_as_knobs(check):
    Path("amp").mkdir()
    for gain in (2, 20):
        soundfile.write(f"amp/Gain {gain}.wav", delayed(0.5 * np.tanh(gain * guitar()), 480), RATE)
    status, out, _ = check("dry.wav", "amp", "--knobs")
    assert status == 0 and "  Gain 20.wav  20\n" in out and "2 settings of gain (2 to 20)" in out
    Path("t.csv").write_text("dry;wet;drive\ndry.wav;amp\\Gain 2.wav;0,5\ndry.wav;amp\\Gain 20.wav;1\n")
    result = json.loads(check("--settings", "t.csv", "align.latency_samples=470", "--json")[1])
    assert result["settings"] == {"Gain 2": {"drive": 0.5}, "Gain 20": {"drive": 1}}
    assert result["latency_samples"] == 470

    soundfile.write("amp/Gain 0.wav", np.zeros(3 * RATE), RATE)
    status, out, errors = check("dry.wav", "amp")
    assert status == 2 and out.count("Latency: ") == 2
    assert "1 of 3 files cannot be trained on yet" in errors.splitlines()[-1] and "Gain 0.wav" in errors
