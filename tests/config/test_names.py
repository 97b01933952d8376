import itertools
import re

import pytest

from ampfit.config.names import LONGEST_NAME, check_name, make_name, shorten, utf8_bytes
from ampfit.formats.knobs import label

AMP = "Brand 100 Watt Head 1992 Lead Channel Oversized"
CABINET = "4x12 Cabinet Dynamic Microphone Off Axis Room Two"


def named(texts):
    names = [make_name(text, "capture", texts) for text in texts]
    assert len(set(names)) == len(texts)
    assert all(check_name(name, "capture") and len(name) <= LONGEST_NAME for name in names)
    return names


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Plexi (Gain 7.5)", "Plexi_Gain_7_5"),
        ("a - b", "a_-_b"),
        ("x" * 60, "x" * 60),
        ("con", "con_capture"),
    ],
)
def test_a_short_name_is_only_made_valid(text, name):
    assert make_name(text, "capture", ["Plexi"]) == name


@pytest.mark.parametrize("pattern", [f"{AMP} {CABINET} - %s", f"{AMP} %s {CABINET}", f"%s {AMP} {CABINET}"])
@pytest.mark.parametrize("settings", [("Gain 2", "Gain 8"), ("Gain 7.0", "Gain 7.5"), ("Clean", "Crunch")])
def test_a_long_name_keeps_its_setting_wherever_it_stands(pattern, settings):
    others = ["A quite different pedal", "notes"]
    for name, setting in zip(named([*(pattern % one for one in settings), *others]), settings, strict=False):
        assert re.sub(r"\W", "_", setting) in name and "Brand" in name


def test_several_settings_keep_their_labels():
    grid = list(itertools.product((2, 8), repeat=2))
    names = named([f"{AMP} Gain {gain} {CABINET} Bass {bass} {AMP}" for gain, bass in grid])
    for name, (gain, bass) in zip(names, grid, strict=True):
        assert f"Gain_{gain}" in name and f"Bass_{bass}" in name


@pytest.mark.parametrize("run", [AMP.replace(" ", ""), "真空管アンプの音" * 6, "x" * 70])
def test_names_without_separators_stay_apart(run):
    assert "8" in named([f"{run}Gain{gain}{run}" for gain in (3, 8)])[1]


def test_a_name_alone_keeps_both_ends():
    name = make_name(f"{AMP} {CABINET} Gain 8", "capture")
    assert name.startswith("Brand_100") and name.endswith("Gain_8")
    assert 0 < utf8_bytes(shorten("é" * 200, 100, size=utf8_bytes)) <= 100


def test_a_long_label_keeps_every_value():
    knobs = "preamp_gain bass middle treble presence resonance master_volume reverb_level tremolo_depth sag"
    setting = {f"lead_{name}": index + 0.5 for index, name in enumerate(knobs.split())}
    assert all(str(value) in label(setting) for value in setting.values())
    assert len(label(setting)) < 110
