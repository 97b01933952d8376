import numpy as np
from matplotlib.path import Path
from PIL import Image

from ampfit.songs.report.piano_roll import draw_piano_roll, piano_roll
from ampfit.synth.notes import Note

NOTES = [Note(0, 1, 28), Note(1, 1, 33, bends=((0.2, 0), (0.6, 5))), Note(3, 1, 31), Note(9, 1, 60)]


def test_the_area_covers_the_notes_and_nothing_between():
    chart = piano_roll("Bass", NOTES, (), seconds=5)
    (trace,) = chart.traces
    area = Path(np.c_[np.r_[trace.x, trace.x[::-1]], np.r_[trace.y, trace.floor[::-1]]])
    assert area.contains_points([(0.5, 28), (1.1, 33), (1.4, 35.5), (1.9, 38), (3.5, 31)]).all()
    assert not area.contains_points([(0.5, 29), (1.9, 33), (2.5, 34.6), (2.5, 34.4)]).any()
    assert chart.y.high == 40 and chart.y.labelled_ticks[1][1] == "E1"


def test_the_picture_is_drawn_with_notes_or_none(tmp_path):
    for notes in (NOTES, []):
        draw_piano_roll(piano_roll("$a^$", notes, notes[:2], 10), tmp_path / "roll.png")
        pixels = np.asarray(Image.open(tmp_path / "roll.png").convert("RGB"))
        assert (pixels == (0x2B, 0x7D, 0xE0)).all(axis=-1).any() == bool(notes)
