from pathlib import Path

import numpy as np
import pytest
import soundfile

from ampfit.audio.listing import list_audio, skipped_message, without_extension
from ampfit.files import files_below

SONGS = ["...And Second.wav", ".38 Special.flac", "[live] A.WAV", "gain 7.5", "memo.xyz"]
SYSTEMS = [".DS_Store", "._a.wav", "Thumbs.db", ".git/a.wav", "__MACOSX/a.wav", ".0a1b2c3d.part.wav"]


def lay(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(root / name, np.zeros(9), 8000, format="WAV")


def listed(typed, root):
    listing = list_audio(typed, root)
    return [
        {path.relative_to(root).as_posix() for path in paths} for paths in (listing.files, listing.skipped)
    ]


@pytest.mark.parametrize("typed", [".", "*", "**"])
def test_every_file_is_used_or_named_except_the_systems(tmp_path, typed):
    lay(tmp_path, *SONGS, *SYSTEMS)
    (tmp_path / "notes.txt").write_text("gain at noon")
    assert listed(typed, tmp_path) == [set(SONGS), {"notes.txt"}]
    assert {file.name for file in files_below(tmp_path)} == {*SONGS, "notes.txt"}


def test_sub_folders_are_searched_where_a_folder_has_no_audio_and_named_elsewhere(tmp_path):
    lay(tmp_path, "CD 1/a.wav", "...CD 2/b.wav", "CD 1/old/a.wav")
    assert listed(".", tmp_path) == [{"CD 1/a.wav", "...CD 2/b.wav"}, {"CD 1/old"}]
    assert listed("CD 1/**", tmp_path) == [{"CD 1/a.wav", "CD 1/old/a.wav"}, set()]
    assert "old" in skipped_message(list_audio(".", tmp_path).skipped)


def test_only_a_real_extension_is_dropped():
    names = [without_extension(Path(name)).name for name in ("gain 7.5", "a.3gp", "Mr. Big", "a.b.MP3")]
    assert names == ["gain 7.5", "a", "Mr. Big", "a.b"]
