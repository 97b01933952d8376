"""Reading a data set, one song at a time, into a folder for each and an index of them all."""

import hashlib
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from ampfit.config.base import Settings, parse
from ampfit.config.names import make_name
from ampfit.errors import AmpfitError, AudioError, ConfigError, FormatError
from ampfit.files import read_document, walk, write_document
from ampfit.progress import OnProgress, ignore, with_progress
from ampfit.songs.datasets import composed, recorded, rendered, slakh
from ampfit.songs.datasets.candidate import Candidate, Found, locate, printable
from ampfit.songs.datasets.settings import DatasetSettings
from ampfit.songs.settings import InstrumentSettings
from ampfit.text import counted, first_few

FEWEST_SONGS = 3
_INDEX, _FORMAT = "songs.json", ("ampfit-dataset", 1)
_MOST_NOTES_OUT_OF_RANGE = 0.1
_READERS = {"slakh": slakh, "recorded": recorded, "rendered": rendered, "composed": composed}  # by kind


class Entry(Settings):
    """One song. `folder` is relative to the data set's, and `digest` is a hash of the files in it."""

    folder: str
    work: str
    digest: str
    part: str = ""


class Index(Settings):
    instrument: InstrumentSettings
    kind: str
    songs: tuple[Entry, ...]
    left_out: dict[str, str]  # the reason, by the song's name
    remarks: dict[str, int]  # with how many songs each applies to

    def findings(self, most_left_out: int) -> list[str]:
        remarks = (f"{counted(count, 'song')} {remark}." for remark, count in self.remarks.items())
        return [*remarks, *_left_out_lines(self.left_out, most_left_out)]


def source_files(settings: DatasetSettings, home: Path) -> dict[str, Path]:
    return dict(_READERS[settings.kind].files(settings, home))


def ingest(
    name: str, settings: DatasetSettings, home: Path, folder: Path, on_progress: OnProgress = ignore
) -> Index:
    """A song that cannot be used is left out, and the index says why."""
    candidates: list[Candidate] = _READERS[settings.kind].candidates(settings, home)
    if settings.most_songs:  # spread over the data set, whose folders may be sorted by part or by composer
        candidates.sort(key=lambda candidate: shuffled(settings.seed, candidate.name))
    entries, left_out, remarks, count = list[Entry](), {}, Counter[str](), 0
    for index, candidate in enumerate(with_progress(f"{name}: reading", candidates, on_progress)):
        if count == settings.most_songs:
            break
        own = folder / f"{index + 1:04}_{make_name(candidate.name.rpartition('/')[2], 'song')}"
        try:
            takes = list(candidate.read(own))
        except AmpfitError as error:
            shutil.rmtree(own, ignore_errors=True)
            left_out[candidate.name] = printable(str(error))
            continue
        count += 1
        remarks.update({remark for take in takes for remark in _remarks(take, settings.instrument)})
        for take in takes:
            place = take.song.folder.relative_to(folder).as_posix()
            files = [take.song.notes_file, *take.song.audio.values()]
            entries.append(Entry(folder=place, work=take.work, digest=digest(files), part=take.part))
    if (works := len({entry.work for entry in entries})) < FEWEST_SONGS:
        message = (
            f"'{name}' has {counted(works, 'song')} that can be used, and needs at least {FEWEST_SONGS}: to "
            "train on, to validate and to test. Add more."
        )
        raise AudioError(" ".join([message, *_left_out_lines(left_out, 2)]))
    result = Index(
        instrument=settings.instrument,
        kind=settings.kind,
        songs=tuple(entries),
        left_out=left_out | _unused_files(settings, home),
        remarks=remarks,
    )
    write_document(folder / _INDEX, *_FORMAT, {"index": result.model_dump(mode="json")})
    return result


def _unused_files(settings: DatasetSettings, home: Path) -> dict[str, str]:
    """What lies in the data set's folders and belongs to no song, in the form of `Index.left_out`."""
    used = set(source_files(settings, home).values())
    places = filter(None, (settings.audio, settings.stems, settings.midi, settings.slakh))
    return {
        printable(file.relative_to(folder).as_posix()): "It cannot be read as this data set's audio or MIDI."
        for folder in (locate(place, home) for place in places)
        for file in walk(folder)
        if file not in used
    }


def read_index(folder: Path) -> Index:
    try:
        return parse(Index, read_document(folder / _INDEX, *_FORMAT).get("index"), _INDEX)
    except ConfigError:
        raise FormatError(f"{folder / _INDEX}: is damaged. Run `dvc repro`.") from None


def _left_out_lines(left_out: dict[str, str], most: int) -> list[str]:
    """Songs with the same reason share a line."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    lines = [f"Left out {first_few(names, 1)}: {reason}" for reason, names in by_reason.items()]
    more = sum(map(len, list(by_reason.values())[most:]))
    return [*lines[:most], f"Left out {counted(more, 'song')} for other reasons."] if more else lines


def shuffled(seed: int, name: str) -> bytes:
    """A sort key. Unlike a shuffle, it keeps the order of the others when a song is added."""
    return hashlib.sha256(f"{seed}/{name}".encode()).digest()


def digest(files: Iterable[Path]) -> str:
    total = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()[:16]


def _remarks(found: Found, instrument: InstrumentSettings) -> Iterator[str]:
    if found.remark:
        yield found.remark
    notes = found.song.notes()
    outside = sum(not instrument.lowest <= round(note.pitch) <= instrument.highest for note in notes)
    if outside > _MOST_NOTES_OUT_OF_RANGE * len(notes):
        yield f"with many notes outside the {instrument.name}'s range, which count as missed"
