"""Separating the instrument from each mix, so that transcribers can be trained and tested on that stem."""

from pathlib import Path

from pydantic import Field

from ampfit.config.base import Settings, parse
from ampfit.errors import ConfigError, FormatError
from ampfit.files import read_document, write_document
from ampfit.progress import OnProgress, ignore, with_progress
from ampfit.songs.datasets.ingest import digest, read_index
from ampfit.songs.metrics import sdr_db
from ampfit.songs.pretrained import load_separator, part_of
from ampfit.songs.song import open_song, write_stem

_INDEX, _FORMAT = "separated.json", ("ampfit-separated", 1)


class Separated(Settings):
    """`sdr_db` is the mean over the songs that have the clean part too."""

    separator: str | None = None
    digests: dict[str, str] = Field(default_factory=dict)  # by each song's folder
    sdr_db: float | None = None


def separate_songs(
    name: str, weights: str | None, home: Path, ingested: Path, folder: Path, on_progress: OnProgress = ignore
) -> Separated:
    index, digests, scores, separator = read_index(ingested), {}, [], None
    for entry in with_progress(f"{name}: separating", index.songs if weights else (), on_progress):
        if (song := open_song(ingested / entry.folder)).has("mix"):
            separator = separator or load_separator(str(weights), home, index.instrument.name)
            part = part_of(separator, song.read("mix"), song.sample_rate)
            write_stem(path := separated_file(folder, entry.folder), part, song.sample_rate)
            digests[entry.folder] = digest([path])
            if song.has("part"):
                scores.append(sdr_db(song.read("part"), part))
    mean = sum(scores) / len(scores) if scores else None
    result = Separated(separator=weights if digests else None, digests=digests, sdr_db=mean)
    write_document(folder / _INDEX, *_FORMAT, {"separated": result.model_dump(mode="json")})
    return result


def separated_file(folder: Path, song_folder: str) -> Path:
    return folder / f"{song_folder}.wav"


def read_separated(folder: Path) -> Separated:
    try:
        return parse(Separated, read_document(folder / _INDEX, *_FORMAT).get("separated"), _INDEX)
    except ConfigError:
        raise FormatError(f"{folder / _INDEX}: is damaged. Run `dvc repro`.") from None
