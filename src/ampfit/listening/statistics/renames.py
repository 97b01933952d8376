"""A key is never changed, so it keeps the names that its captures and models had. Results show today's."""

from collections.abc import Mapping
from pathlib import Path

from ampfit.files import write_document
from ampfit.listening.key import Record, read_record
from ampfit.listening.statistics.outcomes import CaptureOutcome, PackageOutcome, Results

_FILE, _KIND, _VERSION = Path("listening", "renames.json"), "ampfit listening renames", 1


class Rename(Record):
    """Of a capture or a model, in the `packages` that had been built by then."""

    is_model: bool
    old: str
    new: str
    packages: tuple[str, ...]


class _Renames(Record):
    renames: tuple[Rename, ...] = ()


def note_rename(workspace: Path, rename: Rename) -> None:
    if rename.packages and (before := _renames(workspace))[-1:] != (rename,):
        body = _Renames(renames=(*before, rename)).model_dump(mode="json")
        write_document(workspace / _FILE, _KIND, _VERSION, body)


def with_todays_names(results: Results, workspace: Path) -> Results:
    for rename in _renames(workspace):
        results = with_rename(results, rename)
    return results


def with_rename(results: Results, rename: Rename) -> Results:
    # Something that has since been removed may have had the new name.
    names = {rename.old: rename.new, rename.new: f"{rename.new} (earlier)"}

    def renamed(package: PackageOutcome) -> PackageOutcome:
        captures = dict(package.captures)
        if rename.is_model:
            heard = {name: one for name, one in captures.items() if rename.old in one.run_keys}
            captures |= {name: with_models_renamed(one, names) for name, one in heard.items()}
        elif rename.old in captures:
            captures = {names.get(name, name): one for name, one in captures.items()}
        return package.model_copy(update={"captures": captures})

    return Results(
        packages=tuple(renamed(p) if p.package in rename.packages else p for p in results.packages)
    )


def with_models_renamed(outcome: CaptureOutcome, names: Mapping[str, str]) -> CaptureOutcome:
    fields = outcome.model_dump()
    scales = [fields[scale] for scale in ("quality", "mushra") if fields[scale]]
    for owner, key in [
        *((fields, key) for key in ("abx", "run_keys", "esrs")),
        (fields["identification"], "picks"),
        *((one, "means") for one in scales),
    ]:
        if owner:
            owner[key] = {names.get(condition, condition): value for condition, value in owner[key].items()}
    for pair in (pair for scale in scales for pair in scale["comparisons"]):
        pair.update({side: names.get(pair[side], pair[side]) for side in ("first", "second")})
    return CaptureOutcome.model_validate(fields)


def _renames(workspace: Path) -> tuple[Rename, ...]:
    if not (workspace / _FILE).exists():
        return ()
    return read_record(workspace / _FILE, _Renames, _KIND, _VERSION, "Restore it from a backup.").renames
