"""A data set ready to train on: its songs, with their separated audio, split into three parts."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ampfit.config.capture import SplitSettings
from ampfit.errors import ConfigError
from ampfit.songs.datasets.ingest import Entry, Index, read_index, shuffled
from ampfit.songs.datasets.separate import Separated, read_separated, separated_file
from ampfit.songs.settings import InputStem
from ampfit.songs.song import Song, open_song

PARTS = ("train", "validation", "test")
INPUT_STEMS: tuple[InputStem, ...] = ("part", "separated", "mix")


@dataclass(frozen=True)
class Dataset:
    index: Index
    separated: Separated
    parts: Mapping[str, Sequence[Song]]
    data_hash: str

    @property
    def seconds(self) -> dict[str, float]:
        return {part: sum(song.seconds for song in songs) for part, songs in self.parts.items()}

    def songs(self, part: str, *stems: InputStem) -> list[Song]:
        """Those that have all these stems."""
        return [song for song in self.parts[part] if all(map(song.has, stems))]

    def lacks(self, *stems: InputStem, parts: Sequence[str] = PARTS) -> bool:
        return not all(self.songs(part, *stems) for part in parts)


def split_songs(entries: Sequence[Entry], settings: SplitSettings) -> dict[str, list[str]]:
    """Each part's folders. A work is in one part only."""
    if any(entry.part for entry in entries):
        folders = {part: [entry.folder for entry in entries if entry.part == part] for part in PARTS}
        for part in (part for part in PARTS if not folders[part]):
            raise ConfigError(f"No song is in Slakh's folder {part}/. Add some, or remove slakh_parts.")
        return folders
    works = sorted({entry.work for entry in entries}, key=lambda work: shuffled(settings.seed, work))
    test = min(max(round(settings.test_fraction * len(works)), 1), len(works) - 2)
    validation = min(max(round(settings.validation_fraction * len(works)), 1), len(works) - test - 1)
    names = ["test"] * test + ["validation"] * validation + ["train"] * (len(works) - test - validation)
    part_of = dict(zip(works, names, strict=True))
    return {part: [entry.folder for entry in entries if part_of[entry.work] == part] for part in PARTS}


def open_dataset(ingested: Path, separated: Path, folders: Mapping[str, Sequence[str]]) -> Dataset:
    index, extra = read_index(ingested), read_separated(separated)

    def opened(folder: str) -> Song:
        return open_song(
            ingested / folder, separated_file(separated, folder) if folder in extra.digests else None
        )

    digests = {entry.folder: entry.digest + extra.digests.get(entry.folder, "") for entry in index.songs}
    contents = [[digests[folder] for folder in folders[part]] for part in PARTS]
    parts = {part: [opened(folder) for folder in folders[part]] for part in PARTS}
    return Dataset(index, extra, parts, hashlib.sha256(str(contents).encode()).hexdigest()[:16])
