import numpy as np
import pytest
from support.captures import RATE, codes, guitar

from ampfit.audio.files import write_audio
from ampfit.capture.ingest import ingest_recordings
from ampfit.capture.knobs.rows import ingest_rows
from ampfit.capture.knobs.table import write_table
from ampfit.config.capture import IngestSettings
from ampfit.config.project import Signals
from ampfit.errors import AudioError

SETTINGS = [{"gain": "low", "tone": 2.5}, {"gain": "high", "tone": 8}, {"gain": "mid", "tone": 1}]


def test_rows_of_arrays_or_paths_give_what_the_file_gives(tmp_path):
    dry = guitar(3)
    wets = [0.5 * np.tanh(drive * dry) for drive in (3, 9, 6)]
    for name, audio in [("di", dry), *enumerate(wets)]:
        write_audio(tmp_path / f"{name}.wav", audio, RATE, "FLOAT")
    write_table(tmp_path / "t.csv", (("di.wav", f"{i}.wav", setting) for i, setting in enumerate(SETTINGS)))
    expected = ingest_recordings(Signals(settings="t.csv"), tmp_path, IngestSettings())
    sides = [(dry, wets[0]), (tmp_path / "di.wav", wets[1]), (str(tmp_path / "di.wav"), tmp_path / "2.wav")]
    rows = [{"dry": one, "wet": wet, **setting} for (one, wet), setting in zip(sides, SETTINGS, strict=True)]
    capture = ingest_rows(rows, RATE, IngestSettings())
    assert (capture.knobs, codes(capture)) == (expected.knobs, codes(expected))
    assert "knob_order" in codes(capture)
    for take, other in zip(capture.takes, expected.takes, strict=True):
        assert (take.setting, take.recording) == (other.setting, other.recording)
        assert np.array_equal(take.wet, other.wet)


@pytest.mark.parametrize(
    ("second", "rate"),
    [({"gain": 1}, RATE), ({"tone": 2}, RATE), ({"gain": np.nan}, RATE), ({"gain": 2, "wet": "no.wav"}, RATE),
     ({"gain": 2, "wet": None}, RATE), ({"gain": 2}, None)],
)  # fmt: skip
def test_bad_rows_are_refused(second, rate):
    dry = guitar(3)
    rows = [{"dry": dry, "wet": dry**3, "gain": 1}, {"dry": dry, "wet": dry**5} | second]
    with pytest.raises(AudioError):
        ingest_rows(rows, rate, IngestSettings())
