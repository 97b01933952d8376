import csv
from dataclasses import replace
from pathlib import Path

import guitarpro
import mido
import numpy as np
import pytest
import soundfile
from support.band import RATE, band
from support.in_process import ampfit
from support.memory import fits_in, peak_bytes

import ampfit as api
from ampfit.dsp.resampling import resample
from ampfit.formats.midi import read_midi
from ampfit.songs.metrics import note_metrics, sdr_db
from ampfit.songs.model import save_song_model, shipped_model

pytestmark = pytest.mark.services

DRUMS, BASS, NOTES = band(0.3 + np.arange(17) * 60 / 110)
SONG = DRUMS + BASS


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("song.wav")


def write(name, samples=SONG, rate=RATE, gains=(1,)):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    subtype = "FLOAT" if name.endswith(".wav") else None
    soundfile.write(name, np.outer(resample(samples, RATE, rate), gains), rate, subtype)


def files():
    return sorted(path.as_posix() for path in Path().rglob("*") if path.is_file())


def onset_f(path):
    return note_metrics(NOTES, read_midi(Path(path), bends=True))["onset_f"]


def tempos(path):
    return [round(mido.tempo2bpm(m.tempo), 1) for m in mido.MidiFile(path) if m.type == "set_tempo"]


def test_every_output_holds_the_same_line():
    done = ampfit("transcribe", "song.wav", "out/a.b.mid", "--csv", "--tab", "--page", "--strings", "5")
    assert (done.status, done.errors) == (0, "") and "110 BPM" in done.out
    assert files() == ["out/a.b.csv", "out/a.b.html", "out/a.b.mid", "out/a.b.txt", "song.wav"]
    assert onset_f("out/a.b.mid") > 0.9 and tempos("out/a.b.mid")[::2] == [110, 110]
    assert [m.program for m in mido.MidiFile("out/a.b.mid") if m.type == "program_change"] == [33]
    rows = list(csv.DictReader(Path("out/a.b.csv").read_text().splitlines()))
    np.testing.assert_allclose(
        [[float(row[key]) for key in ("start_seconds", "pitch", "velocity")] for row in rows],
        [[note.start_seconds, note.pitch, 127 * note.velocity] for note in read_midi(Path("out/a.b.mid"))],
        atol=0.002,
    )
    beats_in = 4 * (int(rows[0]["bar"]) - 1) + float(rows[0]["beat"]) - 1  # on the bar line, or a hair before
    assert (rows[0]["name"], round(beats_in, 1)) == ("A1", 4)
    line = api.transcribe("song.wav", strings=5)
    assert line.tempo == 110 and line.tablature() == Path("out/a.b.txt").read_text()
    line.save("again.mid")
    assert Path("again.mid").read_bytes() == Path("out/a.b.mid").read_bytes()


def test_notation_is_chosen_by_suffix_or_by_flag():
    assert ampfit("transcribe", "song.wav", "line.gp5", "--gp5", "--musicxml").status == 0
    assert files() == ["line.gp5", "line.musicxml", "song.wav"]
    (track,) = guitarpro.parse("line.gp5").tracks
    written = [note for bar in track.measures for beat in bar.voices[0].beats for note in beat.notes]
    struck = [note.realValue for note in written if note.type != guitarpro.NoteType.tie]
    assert struck == [note.pitch for note in api.transcribe("song.wav").notes]


@pytest.mark.parametrize(
    ("options", "expected"),
    [(["--tempo", 93.5], [93.5]), (["--tempo", 55, "--downbeat", 0], [55]), (["--downbeat", 0], [110])],
)
def test_another_grid_moves_no_note(options, expected):
    assert ampfit("transcribe", "song.wav", "out.mid", *options).status == 0
    assert tempos("out.mid") == expected and onset_f("out.mid") > 0.9


@pytest.mark.parametrize(
    ("name", "rate", "gains"),
    [("a.mp3", 44_100, (1, 1)), ("a.flac", 8000, (1, -1)), ("a.wav", 96_000, (0, 1e-2, -1e-2, 0, 0, 1e-2))],
)
def test_any_file_is_transcribed_and_separated(name, rate, gains):
    write(name, rate=rate, gains=gains)
    assert ampfit("transcribe", name, "out").status == 0 and onset_f("out/a.mid") > 0.9
    assert ampfit("separate", name, "out").status == 0
    (song, _), (bass, bass_rate), (rest, _) = map(soundfile.read, (name, "out/bass.wav", "out/no_bass.wav"))
    assert bass_rate == rate and bass.shape == song.shape and np.abs(bass + rest - song).max() < 1e-6
    assert sdr_db(resample(BASS, RATE, rate) * gains[-1], bass[:, -1]) > sdr_db(BASS, SONG) + 1


def test_a_loud_song_is_not_clipped():
    write("loud.wav", np.sign(SONG))
    done = ampfit("separate", "loud.wav", ".")
    bass, rest = (soundfile.read(name)[0] for name in ("bass.wav", "no_bass.wav"))
    assert np.abs(rest).max() > 1 and np.abs(bass + rest - np.sign(SONG)).max() < 1e-6
    assert "no_bass.wav" in done.errors and f"+{20 * np.log10(np.abs(rest).max()):.1f} dBFS" in done.errors


@pytest.mark.parametrize(
    ("samples", "said"),
    [
        (0 * SONG, "silent"),
        (SONG[:1], "silent"),
        (np.float32(np.diff(np.random.default_rng(0).uniform(-0.1, 0.1, 3 * RATE), 2)), "no bass"),
    ],
)
def test_nothing_to_find_is_said(samples, said):
    write("song.wav", samples)
    for done in (
        ampfit("transcribe", "song.wav", "out.mid", "--tab", "--csv", "--page"),
        ampfit("separate", "song.wav", "."),
    ):
        assert done.status == 0 and said in done.out
    assert not [message for message in mido.MidiFile("out.mid") if message.type == "note_on"]


def test_a_file_name_is_not_taken_for_a_folder():
    write("song.wav", SONG)
    done = ampfit("separate", "song.wav", "bass.wav")
    assert done.status == 2 and "bass.wav" in done.errors and not Path("bass.wav").exists()


def test_a_bad_song_does_not_stop_a_folder():
    for name in ("in/b.wav", "in/b.flac", "in/c.wav"):
        write(name, SONG[: 2 * RATE])
    Path("in/a.mp3").write_text("not audio")
    Path("in/d.cue").touch()
    for command in ("transcribe", "separate"):
        done = ampfit(command, "in", "out")
        assert done.status == 2 and "1 of 4" in done.errors
        assert "a.mp3: is damaged" in done.errors and "d.cue" in done.errors
    ends = (".mid", "/bass.wav", "/no_bass.wav")
    assert files()[5:-1] == [f"out/{name}{end}" for name in ("b (flac)", "b (wav)", "c") for end in ends]


def test_what_was_there_is_kept_unless_it_is_the_same():
    for name in ("bass.wav", "song.txt"):
        Path(name).write_text("mine")
    for folder, arguments in enumerate(
        (["separate", "song.wav", "."], ["transcribe", "song.wav", "song.mid", "--tab"]), 1
    ):
        assert str(Path("earlier", str(folder))) in ampfit(*arguments).out
        assert "earlier" not in ampfit(*arguments).out
    assert [path.read_text() for path in Path("earlier").glob("*/*")] == ["mine", "mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["separate", "bass.wav", "."], "bass.wav"),
        (["separate", "song.wav", "bass.wav"], "bass.wav"),
        (["transcribe", "song.wav", "bass.wav"], ".mid"),
        (["transcribe", ".", "out.mid"], "out.mid"),
        (["transcribe", "gone.wav", "out.mid"], "gone.wav"),
        (["transcribe", "song.wav", "out.mid", "--tempo", "nan"], "20 to 300"),
        (["transcribe", "song.wav", "out.mid", "--downbeat", "1e300"], "1e+300"),
        (["transcribe", "song.wav", "out.mid", "--model", "gone"], "gone"),
        (["separate", "song.wav", "out", "--model", "gone"], "gone"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(arguments, message):
    write("bass.wav", BASS[:100])
    done = ampfit(*arguments)
    assert done.status == 2 and message in done.errors and len(done.errors.splitlines()) == 1
    assert files() == ["bass.wav", "song.wav"]


def test_the_callback_follows_the_work_and_can_stop_it(capsys):
    reports = []
    api.transcribe("song.wav", on_progress=reports.append)
    assert [report.done for report in reports].count(1) == 2, "reading, and transcribing"

    def stop(report):
        if list(Path("out").glob(".*.wav")):
            raise LookupError

    with pytest.raises(LookupError):
        api.separate("song.wav", "out", on_progress=stop)
    assert files() == ["song.wav"] and capsys.readouterr() == ("", "")


def test_a_model_of_ones_own_is_used():
    shipped = shipped_model()
    guide = shipped.settings.guide
    guide = guide.model_copy(
        update={"instrument": guide.instrument.model_copy(update={"name": "../tuba", "programs": (58,)})}
    )
    own = replace(shipped, settings=shipped.settings.model_copy(update={"guide": guide}))
    save_song_model(own, Path("both"))
    save_song_model(own.transcriber, Path("notes"))
    assert api.separate("song.wav", "out", model="both") == (Path("out/tuba.wav"), Path("out/no_tuba.wav"))
    assert ampfit("transcribe", "song.wav", "out.mid", "--model", "notes").status == 0
    assert [m.program for m in mido.MidiFile("out.mid") if m.type == "program_change"] == [58]
    assert ampfit("separate", "song.wav", "out", "--model", "notes").status == 2


@pytest.mark.parametrize("command", [["separate"], ["transcribe", "--page"]])
def test_memory_holds_no_whole_song(command):
    outputs = iter(range(9))

    def run():
        assert ampfit(*command, "song.wav", f"out{next(outputs)}").status == 0

    for repeats in (1, 6):  # the first pays for the imports
        write("song.wav", np.tile(SONG, repeats), 48_000, (1, 1))
        short = peak_bytes(run)
    write("song.wav", np.tile(SONG, 18), 48_000, (1, 1))
    assert fits_in(short + Path("song.wav").stat().st_size / 8, run)
