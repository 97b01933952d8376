"""`ampfit.pack`: captures, files or a list of knob settings, as a folder that is ready to share."""

import filecmp
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ampfit.config.export import gear_changes
from ampfit.errors import ConfigError, explained
from ampfit.files import kept_if_replaced, move, temporary_path
from ampfit.formats.metadata import nam_gear
from ampfit.overwriting import refuse_overwriting
from ampfit.progress import OnProgress, Progress, ignore
from ampfit.training.a2_copies import A2Copies, Original
from ampfit.workspace.packs.names import names_of
from ampfit.workspace.packs.sheet import SHEET, Pack, listed_in, write_sheet
from ampfit.workspace.packs.sources import Place, Settings, members_of, open_source
from ampfit.workspace.packs.writing import is_response, sizes_to_write, with_matched_loudness, write_file


@explained()
def pack(
    sources: Place | Sequence[Place],
    out: Place,
    *,
    pattern: str | None = None,
    knobs: Mapping[str, object] | None = None,
    settings: Settings | None = None,
    match_loudness: bool = False,
    container: bool = False,
    gear: Mapping[str, object] | None = None,
    dry: Place | None = None,
    effort: float = 1.0,
    workspace: Place = ".",
    trust_code: bool = False,
    on_progress: OnProgress | None = None,
) -> Pack:
    """Write a `.nam` file, or an impulse response, for each source and setting, and a sheet of them all.

    A source is a model's file or folder, or a name on the shelf of `workspace`. A model with knobs is written
    at each of `settings` (rows, or a table's file) with each combination of `knobs`, as {"gain": [2, 5]}.
    `gear` changes the notes of every file. An exception that `on_progress` raises stops the work; finished
    files stay, and are not baked again. What the folder's earlier pack had otherwise moves to earlier/.
    """
    folder, on_progress, dry_file = Path(out), on_progress or ignore, Path(dry) if dry else None
    places = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    if not places:
        raise ConfigError("Name the captures or the model files to pack.")
    if folder.is_file() or folder.suffix.lower() == ".nam" or (folder / "model.json").exists():
        raise ConfigError(f"{folder}: is a file or a model. Name a folder for the pack.")
    if not 0 < effort <= 100:
        raise ConfigError(f"The effort is {effort}. Give a number over 0, up to 100.")
    opened = [open_source(place, Path(workspace), dry_file, trust_code) for place in places]
    typed = {name: _as_typed(values) for name, values in (knobs or {}).items()}
    members = members_of(opened, gear_changes(gear or {}), typed, settings)
    names = [
        name + (".wav" if is_response(member.source) else ".nam")
        for name, member in zip(names_of(members, pattern), members, strict=True)
    ]
    outdated = [path for path in listed_in(folder) if path.name not in names]
    inputs = [*(source.path for source in opened), dry_file]
    inputs += [Path(settings)] if isinstance(settings, str | os.PathLike) else []
    refuse_overwriting([*(folder / name for name in (*names, SHEET)), *outdated], inputs, Path(workspace))
    if match_loudness:
        _ = [source.file for source in opened]  # so that one that cannot be played is refused at once
    sizes = [sizes_to_write(member, container) for member in members]

    files, copies = [], A2Copies(folder, effort, on_progress)
    with temporary_path(folder) as staging:
        staging.mkdir()
        copies.announce([size.model for own in sizes for size in own if isinstance(size.model, Original)])
        try:
            for member, own, name in zip(members, sizes, names, strict=True):
                changes = nam_gear(member.gear.model_dump(include=set(gear or {})))
                file = write_file(member, own, staging / "unfinished" / name, changes, copies)
                file = with_matched_loudness(file, member.source) if match_loudness else file
                # Those that replace a file wait, so that the earlier pack is kept in one piece.
                move(file.path, (staging if os.path.lexists(folder / name) else folder) / name)
                files.append(replace(file, path=folder / name))
                on_progress(Progress("packing", done=len(files) / len(members)))
            write_sheet(staging / SHEET, files)
        finally:
            _publish(staging, folder, outdated if (staging / SHEET).exists() else [], on_progress)
    return Pack(folder, tuple(files))


def _as_typed(values: object) -> str:
    return ",".join(map(str, values)) if isinstance(values, list | tuple | range) else str(values)


def _publish(staging: Path, folder: Path, outdated: list[Path], on_progress: OnProgress) -> None:
    staged = list(filter(Path.is_file, staging.iterdir()))
    old = [folder / file.name for file in staged if _loses_something(folder / file.name, file)]

    def report(copies: Path) -> None:
        on_progress(Progress("", f"What was there before is kept in {copies}. Leave it out when you share."))

    with kept_if_replaced([*old, *outdated], folder / "earlier", report):
        for path in outdated:  # first, since a new name may differ only in case
            path.unlink()
        for file in staged:
            move(file, folder / file.name)


def _loses_something(old: Path, new: Path) -> bool:
    """A sheet that only gains rows does not."""
    if old.name == SHEET and old.is_file():
        return not set(old.read_bytes().splitlines()) <= set(new.read_bytes().splitlines())
    return old.is_file() and not filecmp.cmp(old, new, shallow=False)
