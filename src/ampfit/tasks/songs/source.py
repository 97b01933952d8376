"""What the data stages do for a data set. Each is a process of its own, and imports its work late."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ampfit.config.capture import IngestSettings, SplitSettings
from ampfit.config.export import GearSettings
from ampfit.config.project import CaptureSettings
from ampfit.errors import FormatError
from ampfit.files import read_document, write_document
from ampfit.songs.datasets.settings import SHIPPED, DatasetSettings
from ampfit.songs.settings import BASS
from ampfit.tasks.task import EVERY_FILE, DataFolders, FinishedRun, Source

if TYPE_CHECKING:
    from ampfit.songs.datasets.split import Dataset

_PARTS, _FORMAT = "parts.json", ("ampfit-song-parts", 1)
_MOST_LINES = 8


class Datasets:
    signals = DatasetSettings
    sections: tuple[str, ...] = ("split",)
    is_collection = True

    @property
    def revisions(self) -> Mapping[str, int]:
        from ampfit.songs.model import REVISION

        return {"ingest": 1, "simulate": 1, "separate": REVISION, "split": 1, "report": 1}

    def places(self, signals: DatasetSettings, home: Path) -> Sequence[str]:
        return [place + EVERY_FILE for place in signals.places]

    def files(self, signals: DatasetSettings, home: Path) -> dict[str, Path]:
        from ampfit.songs.datasets.ingest import source_files

        return source_files(signals, home)

    def is_simulated(self, signals: DatasetSettings) -> bool:
        return signals.kind in ("rendered", "composed")

    def ingest(
        self, name: str, signals: DatasetSettings, settings: IngestSettings, home: Path, out: DataFolders
    ) -> None:
        from ampfit.songs.datasets.ingest import ingest, left_out_lines, songs
        from ampfit.tables import one_line

        index = ingest(name, signals, home, out.ingest)
        takes = f" in {signals.takes} takes each" if signals.takes > 1 else ""
        print(f"{name}: {songs(len(index.songs) // signals.takes)}{takes}, for the {signals.instrument.name}")
        remarks = [f"{songs(count)} {remark}." for remark, count in index.remarks.items()]
        for line in (*remarks, *left_out_lines(index.left_out, _MOST_LINES)):
            print(f"  {one_line(line)}")

    def separator(self, signals: DatasetSettings, home: Path) -> tuple[str | None, dict[str, Path]]:
        """The one to use, and the files that decide it. The shipped one knows only the bass."""
        from ampfit.songs.pretrained import weight_files

        weights = signals.separator
        if not weights or (weights == SHIPPED and signals.instrument.name != BASS.name):
            return None, {}
        return weights, weight_files(weights, home, separates=True)

    def separate(self, name: str, weights: str | None, home: Path, out: DataFolders) -> None:
        from ampfit.songs.datasets.ingest import songs
        from ampfit.songs.datasets.separate import separate_songs

        done = separate_songs(name, weights, home, out.ingest, out.separate)
        score = "" if done.sdr_db is None else f", at {done.sdr_db:.1f} dB SDR"
        what = f"{songs(len(done.digests))} separated by {weights}{score}"
        print(f"{name}: {what if done.digests else 'nothing is separated'}")

    def split(self, name: str, settings: SplitSettings, out: DataFolders) -> "Dataset":
        from ampfit.report.wording import duration
        from ampfit.songs.datasets.ingest import read_index, songs
        from ampfit.songs.datasets.split import open_dataset, split_songs

        dealt = split_songs(read_index(out.ingest).songs, settings)
        write_document(out.split / _PARTS, *_FORMAT, {"parts": dealt})
        data = open_dataset(out.ingest, out.separate, dealt)
        train, validation, test = (f"{songs(len(dealt[p]))} ({duration(s)})" for p, s in data.seconds.items())
        print(f"{name}: {train} to train on, {validation} to validate, {test} to test")
        return data

    def load(self, folders: DataFolders, data_hash: str) -> "Dataset":
        from ampfit.songs.datasets.split import open_dataset

        dealt = read_document(folders.split / _PARTS, *_FORMAT)["parts"]
        return open_dataset(folders.ingest, folders.separate, dealt)

    def prepare(
        self, signals: DatasetSettings, settings: CaptureSettings, home: Path, folders: DataFolders | None
    ) -> "Dataset":
        from ampfit.songs.datasets.ingest import read_index
        from ampfit.songs.datasets.split import open_dataset, split_songs

        assert folders  # it reads no `ingest` section, so what DVC ingested always serves
        dealt = split_songs(read_index(folders.ingest).songs, settings.split)
        return open_dataset(folders.ingest, folders.separate, dealt)

    def is_ingested(self, folders: DataFolders) -> bool:
        from ampfit.songs.datasets.ingest import read_index
        from ampfit.songs.song import open_song

        try:
            songs = (open_song(folders.ingest / entry.folder) for entry in read_index(folders.ingest).songs)
            return all(file.exists() for song in songs for file in (song.notes_file, *song.audio.values()))
        except FormatError:
            return False

    def report(
        self,
        data: "Dataset",
        runs: Sequence[FinishedRun],
        gear: GearSettings,
        simulated: bool,
        home: Path,
        folder: Path,
    ) -> None:
        from ampfit.songs.report.page import SongRun, write_song_report
        from ampfit.songs.results import load_results

        own = [SongRun(run.row, run.curve, load_results(run.folders.results)) for run in runs]
        write_song_report(data, own, folder)


DATASETS = Datasets()
SOURCE: Source[DatasetSettings, "Dataset"] = DATASETS
