import re

from support.datasets import RATE, ingested, line, recorded

from ampfit.comparison import rankings_of
from ampfit.config.capture import SplitSettings
from ampfit.evaluation.ranking import Row
from ampfit.songs.datasets.separate import separate_songs
from ampfit.songs.datasets.split import open_dataset, split_songs
from ampfit.songs.metrics import note_metrics, separation_metrics
from ampfit.songs.report.page import SongRun, write_song_report
from ampfit.songs.results import Details, Results, SongScore


def run(song, name, task, by_stem, **details):
    metrics = {f"{stem}/{key}": value for stem, own in by_stem.items() for key, value in own.items()}
    metrics |= by_stem["mix"] | {"validation_error": 0.1, "times_real_time": 9}
    scores = [
        SongScore(song=song.name, part="test", tested_on=stem, metrics=m) for stem, m in by_stem.items()
    ]
    details = Details(scores=scores, song=song.name, start_seconds=0, seconds=song.seconds, **details)
    audio = {"mix": song.read("mix"), "predicted": song.read("part")}
    row = Row("set", name, "", metrics, objective="validation_error", task=task)
    return SongRun(row, (), Results(details, audio, RATE))


def test_the_report_has_the_comparisons_tables(tmp_path):
    index, _ = ingested(tmp_path, **recorded(tmp_path))
    separate_songs("set", None, tmp_path, tmp_path / "out", tmp_path)
    data = open_dataset(tmp_path / "out", tmp_path, split_songs(index.songs, SplitSettings()))
    (song,), notes = data.parts["test"], line(0)
    mix, part = song.read("mix"), song.read("part")
    by_stem = {"mix": note_metrics(notes, notes[:1]), "part": note_metrics(notes, notes[:2])}
    runs = [
        run(song, "halved", "separation", {"mix": separation_metrics(mix, part, part / 2)}),
        run(song, "notes", "transcription", by_stem, reference=notes, transcribed={"mix": notes[:1]}),
    ]
    write_song_report(data, runs, tmp_path)

    rankings = [(ranking.task, ranking.tested_on) for ranking in rankings_of(each.row for each in runs)]
    assert rankings == [("transcription", "part"), ("transcription", "mix"), ("separation", "")]
    tables = re.findall(r"<table.*?</table>", (tmp_path / "index.html").read_text("utf-8"), re.DOTALL)
    for table, figure in zip(tables, ["80.0", "50.0", "6.02"], strict=False):
        assert f">{figure}<" in table
    assert len(tables) >= 3
