import json

import numpy as np
import pytest
from support.bass_lines import LINE, RATE, band, bass, written_song

from ampfit.errors import AudioError, FormatError
from ampfit.songs.song import open_song, write_song
from ampfit.synth.notes import Note


def test_the_mix_is_the_sum_of_the_stems_and_silent_beyond_the_ends(tmp_path):
    written_song(tmp_path)
    song, mix = open_song(tmp_path), bass() + sum(band().values())
    assert song.notes() == LINE
    np.testing.assert_allclose(song.read("mix", -50, len(mix) + 80), np.pad(mix, (50, 30)), atol=2e-4)


@pytest.mark.parametrize("gain", [1e-4, 30])
def test_faint_and_loud_audio_and_bends_are_kept(tmp_path, gain):
    notes = [Note(0.5, 1, 40, bends=((0.1, 0.0), (0.3, 2.0)))]
    song = write_song(tmp_path, "solo", RATE, notes, {"part": gain * bass()})
    assert song.notes() == notes
    np.testing.assert_array_equal(song.read("part"), gain * bass())
    with pytest.raises(AudioError, match=r"solo.*mix"):
        song.read("mix")


@pytest.mark.parametrize(("change", "said"), [({"format_version": 3}, "newer"), ({"notes": 3}, "damaged")])
def test_notes_that_cannot_be_read_are_explained(tmp_path, change, said):
    song = written_song(tmp_path)
    song.notes_file.write_text(json.dumps(json.loads(song.notes_file.read_text()) | change))
    with pytest.raises(FormatError, match=said):
        song.notes()


def test_a_stereo_stem_is_read_as_mid_and_side(tmp_path):
    stems = {"part": bass(), "rest": np.column_stack([bass(), 0 * bass()])}
    song = write_song(tmp_path, "wide", RATE, LINE, stems, [(0.2, 0), (0.9, 1)])
    np.testing.assert_allclose(song.mid_and_side("mix"), [1.5 * bass(), 0.5 * bass()], atol=2e-4)
    assert song.labels().beats == ((0.2, 0), (0.9, 1))


def test_a_song_of_format_1_opens(tmp_path):
    written_song(tmp_path)
    for file in tmp_path.glob("*.json"):
        document = {key: value for key, value in json.loads(file.read_text()).items() if key != "beats"}
        file.write_text(json.dumps(document | {"format_version": 1}))
    assert (open_song(tmp_path).notes(), open_song(tmp_path).labels().beats) == (LINE, ())
