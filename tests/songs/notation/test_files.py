"""Guitar Pro and MusicXML, as alphaTab reads them."""

import json
import shutil
import subprocess
from xml.etree import ElementTree

import guitarpro
import pytest
from support.nam_core import PLAYERS
from support.scores import RIFF, RIFF_GRID, line_of, run

from ampfit.errors import ConfigError
from ampfit.synth.grid import Grid

TITLE = "Ночь <b>&amp; 日本 🎸"
LINES = {
    "riff": line_of(RIFF, RIFF_GRID, title=TITLE),
    "waltz": line_of(run(26, 38, 24, step=3), Grid(120, (0, 12, 24), (0, 6, 15), 3), (24, 31, 36, 41, 46)),
    "empty": line_of([]),
}
each_kind = pytest.mark.parametrize("suffix", ["gp5", "musicxml"])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    if not shutil.which("node") or not (PLAYERS / "node_modules" / "@coderline").is_dir():
        pytest.skip("alphaTab needs Node and `npm install --prefix tests/players`")
    folder = tmp_path_factory.mktemp("notation")
    paths = [folder / f"{name}.{suffix}" for name in LINES for suffix in ("gp5", "musicxml")]
    for path in paths:
        LINES[path.stem].save(path)
    said = subprocess.check_output(["node", PLAYERS / "alphatab.js", *paths], encoding="utf-8")
    return {path.name: json.loads(text) for path, text in zip(paths, said.splitlines(), strict=True)}


@each_kind
@pytest.mark.parametrize("name", LINES)
def test_every_staff_holds_the_score(read, name, suffix):
    score, found = LINES[name].score, read[f"{name}.{suffix}"]
    bars = score.bars_to_last_note
    assert (found["title"], found["program"], found["sharps"]) == (score.title, 33, score.sharps)
    assert found["tuning"] == list(score.tuning) and found["barBeats"] == [bar.beats for bar in bars]
    assert len(found["staves"]) == (2 if suffix == "musicxml" else 1)
    for staff in found["staves"]:
        for bar, beats in zip(bars, staff, strict=True):
            for event, beat in zip(bar.events, beats, strict=True):
                assert beat["beats"] == pytest.approx(event.value.ticks / 24)
                notes = sorted(beat["notes"], key=lambda note: note["pitch"])
                for fret, note in zip(event.frets, notes, strict=True):
                    assert (note["pitch"], note["tied"]) == (score.pitch(fret), event.tied_to_last)
                    assert note["inBrackets"] == fret.is_moved
                    into, out = (fret.slide_in, fret.slide_out) if suffix == "gp5" else (0, 0)
                    assert note["slides"] == [bool(into), bool(out or fret.slide_to_next)]
                    assert staff is not found["staves"][-1] or note["place"] == [fret.string, fret.number]


def test_musicxml_has_the_open_slides_that_alphatab_does_not_read(tmp_path):
    LINES["riff"].save(tmp_path / "a.musicxml")
    marks = ElementTree.parse(tmp_path / "a.musicxml").iterfind(".//note[staff='1']//articulations/*")
    assert [mark.tag for mark in marks] == ["scoop", "falloff"]


@each_kind
def test_the_pickup_and_the_tempos(read, suffix):
    assert read[f"riff.{suffix}"]["barBeats"][:2] == [1, 4]
    assert read[f"waltz.{suffix}"]["tempos"] == [120, None, None, None, 80, None]


@pytest.mark.parametrize(
    ("title", "encoding", "written"),
    [
        ("Cafe\u0301", "cp1252", "Café"),
        ("a\x01\udcffb", "cp1252", "a  b"),
        ("می\u200cرود", "utf-8", "می\u200cرود"),
        ("語" * 99, "utf-8", "語" * 99),
    ],
)
def test_any_title_stays_text(tmp_path, title, encoding, written):
    line = line_of(run(33), title=title)
    line.save(tmp_path / "a.gp5", tmp_path / "a.musicxml", tmp_path / "a.txt")
    assert guitarpro.parse(str(tmp_path / "a.gp5"), encoding).title == written[:85]
    assert ElementTree.parse(tmp_path / "a.musicxml").findtext("work/work-title") == written
    assert (tmp_path / "a.txt").read_text("utf-8").splitlines()[0] == written


def test_eight_strings_are_too_many_for_guitar_pro(tmp_path):
    with pytest.raises(ConfigError, match="musicxml"):
        line_of(run(33), tuning=tuple(range(23, 63, 5))).save(tmp_path / "a.gp5")
    assert not list(tmp_path.iterdir())
