"""One file of a pack. It is the source as it stands where a player's file can hold that, and else baked."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from ampfit.audio.files import read_audio, write_audio
from ampfit.audio.signal import Samples
from ampfit.dsp.weighting import SILENCE_LUFS, loudness_lufs
from ampfit.errors import AudioError
from ampfit.exporting import audio_to_test_with, fits_nam
from ampfit.formats import credits as credit
from ampfit.formats.base import ExportJob, Trial, check_same
from ampfit.formats.load import load_any, open_model_file
from ampfit.formats.metadata import nam_metadata
from ampfit.formats.nam import Document, container_document, nam_document
from ampfit.formats.nam_editing import add_gain, metadata_of, read_nam, set_metadata, sizes_of, write_nam
from ampfit.formats.write import IR
from ampfit.models.container import sizes_in
from ampfit.models.engine import play
from ampfit.models.model import Model
from ampfit.models.wavenet import A2
from ampfit.training.a2_copies import A2Copies, Original
from ampfit.training.baking import is_like
from ampfit.training.baking_signals import own_playing
from ampfit.workspace.origins import Origin, read_dry
from ampfit.workspace.packs.sheet import PackFile
from ampfit.workspace.packs.sources import Member, Source

LOUDNESS_LUFS = -23.0  # about that of a dry guitar. At -18, a clean model's peaks pass full scale
_PLUGIN_IR_DB = -18  # what NAM's plugin takes off an impulse response
_OWN_SECONDS, _MOST_DRY_SECONDS = 8, 60
_A2_LITE = A2.model_copy(update={"channels": 3})


@dataclass(frozen=True)
class Size:
    """A model in the file, or what it is to be baked from. `origin` has its errors, if they are known."""

    model: Model | Original
    origin: Origin | None


def is_response(source: Source) -> bool:
    return not source.document and source.model.spec.kind == "linear" and not source.knobs


def sizes_to_write(member: Member, container: bool) -> list[Size]:
    """From the smallest up. None, if the source is an impulse response or a file to keep as it is."""
    source = member.source
    if is_response(source) or (source.document and (not container or len(sizes_of(source.document)) > 1)):
        return []
    *smaller, largest = sizes_in(source.model.at(member.setting))
    own = [*(Size(model, None) for model in smaller), Size(largest, source.origin)]
    if smaller or (not container and fits_nam(largest)):
        return own
    # Another model of the capture has learnt from the device itself, so it is better than a copy.
    if container and not source.knobs and any(is_like(largest, each) for each in (_A2_LITE, A2)):
        own += [Size(*other) for other in source.other_models()]
    sizes = []
    for student in (_A2_LITE, A2) if container else (A2,):
        alike = (size for size in own if isinstance(size.model, Model) and is_like(size.model, student))
        original = Original(source.model, largest, source.dry, student, source.file.is_nam)
        sizes.append(next(alike, Size(original, source.origin)))
    return sizes


def write_file(
    member: Member, sizes: Sequence[Size], path: Path, metadata: Document, copies: A2Copies
) -> PackFile:
    """`metadata` is what to change in a `.nam` file's."""
    source, origin = member.source, member.source.origin
    row = PackFile(
        path, source.path.name if source.path.is_file() else origin.stem, member.values, member.gear
    )
    row = replace(row, esr=_esr(origin), esr_kind=_esr_kind(source), notes=source.cautions)
    if is_response(source):
        return replace(row, notes=row.notes + _write_response(source, path))
    parts = [_document(member, size, path.stem, copies) for size in sizes] or [source.document or {}]
    document = container_document(parts) if len(parts) > 1 else parts[0]
    if source.path.is_file() and (author := origin.gear.modeled_by) not in (None, member.gear.modeled_by):
        metadata = {**metadata, "sources": _credits(source)}
        row = replace(row, notes=(*row.notes, f"Made from a model by {author}."))
    set_metadata(document, {**metadata, "name": path.stem})
    write_nam(path, document)
    for number, size in enumerate(sizes):
        if isinstance(size.model, Model):
            _check(path, Trial(size.model, (number + 0.5) / len(sizes)))
    stated = [metadata_of(size) for size in sizes_of(document)]
    costs = [cost if isinstance(cost := each.get("baking_esr"), float) else None for each in stated]
    notes = [
        fault if each is stated[-1] else fault.replace("It ", "Its lite size ", 1)
        for each in (stated[::-1] if sizes else ())
        for fault in each.get("baking_faults", ())
    ]
    row = replace(row, sizes=len(stated), baking_esr=costs[-1], notes=(*row.notes, *notes))
    if len(stated) > 1:
        row = replace(row, lite_esr=_esr(sizes[0].origin) if sizes else None, lite_baking_esr=costs[0])
    return row


def with_matched_loudness(file: PackFile, source: Source) -> PackFile:
    """Only the last layer changes, so the device is driven as before."""
    opened = open_model_file(file.path)
    rate = opened.model.sample_rate
    dry = (
        read_dry(source.dry_file, rate)[: _MOST_DRY_SECONDS * rate] if source.dry_file else _own_playing(rate)
    )
    wet = play(opened.model, dry, as_played=opened.is_nam)
    if not SILENCE_LUFS < (loudness := loudness_lufs(wet - wet.mean(), rate)) < np.inf:
        raise AudioError(f"{file.path.stem}: is silent, so its loudness cannot be matched. Leave it out.")
    gain_db = round(LOUDNESS_LUFS - loudness - (0 if opened.is_nam else _PLUGIN_IR_DB), 1)
    gain = 10 ** (gain_db / 20)
    places = [(number + 0.5) / opened.sizes for number in range(opened.sizes)]
    trials = [Trial(load_any(file.path, place), place, gain=1 / gain) for place in places]
    if opened.is_nam:
        add_gain(document := read_nam(file.path), gain_db)
        write_nam(file.path, document)
    else:
        write_audio(file.path, read_audio(file.path)[0] * np.float32(gain), rate)
    for trial in trials:
        _check(file.path, trial)
    return replace(file, gain_db=gain_db)


def _document(member: Member, size: Size, name: str, copies: A2Copies) -> Document:
    source, receipt = member.source, {}
    if isinstance(model := size.model, Original):
        baked = copies.copy(model, name + " (lite)" * (model.student is _A2_LITE))
        model, receipt = baked.model, baked.receipt.model_dump()
    error = size.origin.validation_esr if size.origin and not receipt else None
    metadata = nam_metadata(model, name, member.gear, error) | receipt
    if source.path.is_file():
        metadata["sources"] = _credits(source)
    return nam_document(model, metadata)


def _credits(source: Source) -> list[Document]:
    stated = metadata_of(source.document) if source.document else source.file.metadata
    return credit.credits_of([credit.Source(source.path.name, stated)])


def _write_response(source: Source, path: Path) -> tuple[str, ...]:
    path.parent.mkdir(exist_ok=True)
    if source.path.suffix.lower() == path.suffix and source.path.is_file():
        shutil.copyfile(source.path, path)
        return ()
    audio = audio_to_test_with(None, source.model.sample_rate)
    job = ExportJob(path.parent, path.stem, path.stem, audio, load_any, settings=source.origin.settings)
    return tuple(filter(None, [IR.write(source.model, job).note]))


@cache
def _own_playing(sample_rate: int) -> Samples:
    """On many guitars and at many levels, so that no one pickup decides what is loud."""
    return own_playing(_OWN_SECONDS, sample_rate)


def _check(path: Path, trial: Trial) -> None:
    dry = audio_to_test_with(None, trial.model.sample_rate)[: trial.model.sample_rate]
    heard = play(load_any(path, trial.size), dry) * np.float32(trial.gain)
    check_same(path.name, play(trial.model, dry), heard)


def _esr(origin: Origin | None) -> float | None:
    if origin is None:
        return None
    return origin.validation_esr if origin.test_esr is None else origin.test_esr


def _esr_kind(source: Source) -> str:
    if source.origin.test_esr is not None:
        return "test audio" + ", at all trained settings" * bool(source.knobs)
    return "" if source.origin.validation_esr is None else "validation audio, as the source states"
