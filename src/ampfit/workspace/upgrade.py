"""`ampfit upgrade`: bring a workspace's graph, scripts and presets up to date, and keep the user's edits.

released/<n>/ holds, as NAME.txt, each of that release's files that has changed since, and `files` lists them
all. A workspace's file is taken to be an edit of whichever version it is closest to.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher, unified_diff
from pathlib import Path

from ampfit.config.yaml_text import read_yaml
from ampfit.files import written_aside
from ampfit.tasks.task import DEVICE, SOURCES
from ampfit.workspace.creation import GRAPH, template_files
from ampfit.workspace.layout import TEMPLATE, Workspace, shown
from ampfit.workspace.lock import exclusive
from ampfit.workspace.outputs import copy_file, new_kept_folder
from ampfit.workspace.repair import mend

RELEASED = Path(__file__).with_name("released")

Lines = list[str]


@dataclass(frozen=True)
class Change:
    """`after` is None where the user's edits and ours are to the same lines."""

    name: str
    before: Lines | None
    after: Lines | None
    is_edited: bool = False


def upgrade(workspace: Workspace, dry_run: bool) -> None:
    with exclusive(workspace.root):
        changes = list(_changes(workspace.root))
        for change in changes:
            print(_described(change, dry_run))
        if dry_run:
            print("Nothing was written." if changes else "The workspace is up to date.")
            return
        mend(workspace.root)
        if edited := [change.name for change in changes if change.is_edited and change.after]:
            kept = new_kept_folder(workspace)
            for name in edited:
                copy_file(workspace.root / name, kept / name)
            print(f"The files that you had edited are kept as they were in {shown(kept)}.")
        for change in changes:
            _apply(workspace.root / change.name, change)
    left = [change.name for change in changes if change.after is None]
    print(f"Up to date, but for {', '.join(left)}." if left else "The workspace is up to date.")


def lacking_stages(workspace: Workspace, source: str) -> str:
    """What to tell the user, if dvc.yaml is from before this source. DVC would skip its data in silence."""
    listing = SOURCES[source]
    if source == DEVICE or f"train{listing.suffix}" in read_yaml(workspace.root / "dvc.yaml")["stages"]:
        return ""
    is_pending = (workspace.root / "dvc.yaml.new").exists()
    remedy = "Copy them from dvc.yaml.new." if is_pending else "`ampfit upgrade` adds them."
    return f"params.yaml lists {listing.data}, but this workspace's dvc.yaml has no stages for them. {remedy}"


def is_as_shipped(root: Path, name: str) -> bool:
    return (root / name).is_file() and _lines(root / name) in _versions(name)


def merged(base: Lines, mine: Lines, theirs: Lines) -> Lines | None:
    """`base` with both sides' edits, or None if they change the same lines differently."""
    edits = sorted(
        {
            (start, stop, tuple(side[first:last]))
            for side in (mine, theirs)
            for kind, start, stop, first, last in SequenceMatcher(
                None, base, side, autojunk=False
            ).get_opcodes()
            if kind != "equal"
        }
    )
    lines, done, previous = [], 0, None
    for start, stop, replacement in edits:
        if start < done or previous == (start, stop):
            return None
        lines += [*base[done:start], *replacement]
        done, previous = stop, (start, stop)
    return lines + base[done:]


def _changes(root: Path) -> Iterator[Change]:
    known = {name for listing in RELEASED.glob("*/files") for name in _lines(listing)}
    for name in template_files(*GRAPH):
        newest = _lines(TEMPLATE / name)
        if not (root / name).exists():
            if name not in known or not name.startswith("conf/"):  # else the user removed that preset
                yield Change(name, None, newest)
            continue
        mine, versions = _lines(root / name), _versions(name)
        base = max(versions, key=lambda lines: SequenceMatcher(None, lines, mine, autojunk=False).ratio())
        if base != newest and (after := merged(base, mine, newest)) != mine:
            yield Change(name, mine, after, is_edited=mine != base)


def _versions(name: str) -> list[Lines]:
    """Newest first."""
    return [_lines(path) for path in (TEMPLATE / name, *RELEASED.glob(f"*/{name}.txt")) if path.exists()]


def _described(change: Change, dry_run: bool) -> str:
    name = change.name
    if change.before is None:
        return f"{name}: added"
    if change.after is None:
        beside = f"the new one {'would be' if dry_run else 'is'} {name}.new"
        return f"{name}: you changed the same lines as the upgrade. Yours stays, and still works; {beside}."
    _, _, *diff = unified_diff(change.before, change.after, lineterm="", n=1)
    return "\n    ".join([f"{name}: updated{', with your edits' if change.is_edited else ''}", *diff])


def _apply(path: Path, change: Change) -> None:
    if change.after is None:
        return copy_file(TEMPLATE / change.name, path.with_name(f"{path.name}.new"))
    ending = "\r\n" if path.exists() and b"\r\n" in path.read_bytes() else "\n"
    with written_aside(path) as aside:
        aside.write_bytes("".join(line + ending for line in change.after).encode(errors="surrogateescape"))


def _lines(path: Path) -> Lines:
    return path.read_text(encoding="utf-8-sig", errors="surrogateescape").removesuffix("\n").split("\n")
