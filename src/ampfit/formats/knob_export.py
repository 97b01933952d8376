"""Exporting a model with knobs. A folder collects files, each named after the knobs that are fixed in it."""

import filecmp
import hashlib
import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from pydantic import TypeAdapter, ValidationError

from ampfit.audio.signal import Samples
from ampfit.config.export import GearSettings
from ampfit.config.knobs import Knob, Setting, described, knob_options, middle
from ampfit.config.names import shorten, utf8_bytes
from ampfit.config.shell import command_line
from ampfit.files import kept_if_replaced, written_aside
from ampfit.formats import nam, proteus, rtneural
from ampfit.formats.base import ExportJob, Misfit, ModelFormat, Written
from ampfit.formats.knob_inputs import LiveKnobs
from ampfit.formats.load import load_any
from ampfit.formats.write import (
    NAM,
    ExportResult,
    Skipped,
    exported_names,
    read_listing,
    save_result,
    trial_audio,
)
from ampfit.models.model import Model, flatten

FORMATS = (nam.FORMAT, rtneural.FORMAT, proteus.FORMAT)
PLAIN_NAMES = {Path(entry.file).suffix: entry.file for entry in FORMATS}
LONGEST_LABEL_BYTES = 100
_COSTLY_ESR = 0.005


class Baked(Protocol):
    @property
    def model(self) -> Model: ...
    @property
    def esr(self) -> float: ...
    @property
    def seconds(self) -> float: ...


@dataclass(frozen=True)
class WrittenAt(Written):
    """`setting` has the knobs that are fixed in it. `digest` is of the file and of all that made it."""

    setting: Setting = field(default_factory=dict)
    baking_esr: float = 0.0
    baking_seconds: float = 0.0
    digest: str = ""


def label(setting: Setting) -> str:
    """As people name their files: gain7.5_tone3. A label that loses something ends in a digest."""

    def word(name: str, value: float | str) -> str:
        if isinstance(value, str):
            return f"{name}={value}"
        return f"{name}{'=' * name[-1].isdigit()}{value:.15g}"

    whole = "_".join(word(*each) for each in setting.items()).replace(" ", "-") or "knobs"
    others = (whole.replace(word(*each).replace(" ", "-"), f"{each[0]}=") for each in setting.items())
    safe = shorten(re.sub(r"[^\w.=+-]", "_", whole), LONGEST_LABEL_BYTES, others, utf8_bytes)
    return safe if safe == whole else f"{safe}-{hashlib.sha256(whole.encode()).hexdigest()[:6]}"


def bake_command(model: Path | str, stem: str, knobs: Iterable[Knob]) -> str:
    setting = middle([knob for knob in knobs if knob.width])
    return command_line("ampfit", "export", model, f"{stem}-nam", *knob_options(setting))


class KnobExport:
    """One folder's files. export.json is renewed after each, so that a pack can be stopped at any time.

    `effort` stands for how files are baked: one that was baked in the same way is not baked again.
    """

    def __init__(
        self, model: Model, job: ExportJob, stem: str, effort: str = "",
        tell_kept: Callable[[Path], None] = lambda copies: None,
    ) -> None:  # fmt: skip
        while model.spec.kind == "series" and len(model.members()) == 1:
            (model,) = model.members()
        self._model, self._job, self._stem, self._tell_kept = model, job, stem, tell_kept
        origin = (model.spec.model_dump_json(), model.sample_rate, job.name, job.gear, effort)
        self._origin = repr(origin).encode() + flatten(model.spec, model.weights).tobytes()
        self._files = _listed_snapshots(job.folder)
        self._is_tidy = False

    def names(self, setting: Setting) -> list[str]:
        """Those that it may write."""
        return [self._own_stem(setting) + suffix for suffix in PLAIN_NAMES]

    def is_whole(self, setting: Setting) -> bool:
        return not LiveKnobs(self._model, setting).width

    def live_misfits(self, fixed: Setting) -> list[Skipped] | None:
        """Why no player can move the other knobs. None if one can."""
        misfits = []
        for entry, document in (
            (rtneural.FORMAT, rtneural.rtneural_document),
            (proteus.FORMAT, proteus.proteus_document),
        ):
            try:
                document(self._model, fixed=fixed)
            except Misfit as misfit:
                misfits.append(Skipped(entry.file, str(misfit)))
            else:
                return None
        return misfits

    def needs_baking(self, setting: Setting) -> bool:
        if not self.is_whole(setting):
            return False
        with suppress(Misfit):
            nam.nam_document(self._model.at(setting))
            return False
        return True

    def baked_before(self, setting: Setting) -> WrittenAt | None:
        name = self._own_stem(setting) + Path(NAM).suffix
        listed = self._files.get(name)
        return listed if listed and not listed.exact and listed.digest == self._digest(name) else None

    def add(
        self, setting: Setting, baked: Baked | None = None, formats: Sequence[ModelFormat] = FORMATS
    ) -> ExportResult:
        """The files with these knobs fixed, and any others live. `baked` is the .nam file's network."""
        self._tidy()
        paths = [self._job.folder / name for name in self.names(setting)]
        files, skipped = [], []
        with self._keeping([path for path in paths if path.exists()]):
            for entry in formats:
                try:
                    files.append(written := self._write(entry, setting, baked))
                except Misfit as misfit:
                    skipped.append(Skipped(entry.file, str(misfit)))
                else:
                    self._files[written.file] = written
                    self.save()
        return ExportResult(tuple(files), tuple(skipped))

    def with_plain_names(self, files: Iterable[Written]) -> tuple[Written, ...]:
        """Each also stands as model.nam or the like, as in any export of one model."""
        named = []
        for name in (file.file for file in files):
            plain = PLAIN_NAMES[Path(name).suffix]
            with written_aside(self._job.folder / plain) as aside:
                shutil.copyfile(self._job.folder / name, aside)
            self._files[name] = replace(self._files[name], file=plain, own_file=name)
            named.append(self._files[name])
        return tuple(named)

    def save(self, skipped: Iterable[Skipped] = (), command: str = "") -> None:
        self._tidy()
        result = ExportResult(tuple(self._files.values()), tuple(skipped))
        save_result(result, self._job.folder, {"bake_command": command} if command else {})

    def _write(self, entry: ModelFormat, setting: Setting, baked: Baked | None) -> WrittenAt:
        words, gear = described(setting), self._job.gear
        job = replace(
            self._job,
            name=f"{self._job.name} {words}".strip(),
            gear=gear.model_copy(update={"knobs": "; ".join(filter(None, [words, gear.knobs])) or None}),
            stem=self._own_stem(setting),
        )
        name, esr, seconds = job.stem + Path(entry.file).suffix, 0.0, 0.0
        if entry is nam.FORMAT and not self.is_whole(setting):
            raise Misfit("NAM's plugin has no knobs. Set every one with --knob, and the setting is baked in.")
        if entry is nam.FORMAT and baked:
            esr, seconds = float(baked.esr), round(baked.seconds, 1)
            written = entry.write(baked.model, replace(job, validation_esr=None))
            written = replace(written, esr_vs_model=esr, exact=False)
            cost = f"an ESR of {esr:.2g} against the knob model"
            note = f"Baked at {words} in {seconds:.0f} s, which costs {cost}."
            note += " A higher --effort lowers that." * (esr > _COSTLY_ESR)
        elif entry is nam.FORMAT and (before := self.baked_before(setting)):
            return before
        elif self.is_whole(setting):
            written = entry.write(self._model.at(setting), job)
            note = f"It is the knob model at {words}, exactly: that needs no baking, and costs nothing."
        else:
            written = entry.write(self._model, replace(job, fixed=setting))
            note = f"It has live knobs{f', and is fixed at {words}' if words else ''}."
        own = vars(replace(written, file=name, note=note))
        return WrittenAt(
            **own, setting=setting, baking_esr=esr, baking_seconds=seconds, digest=self._digest(name)
        )

    def _tidy(self) -> None:
        """Plain names would mislead among other settings, and an export without knobs gives way."""
        if self._is_tidy:
            return
        folder, others = self._job.folder, []
        for name in sorted(exported_names(folder) - self._files.keys()):
            owners = [folder / own for own, file in self._files.items() if file.file == name]
            if (path := folder / name).is_file() and owners and filecmp.cmp(path, owners[0], False):
                path.unlink()
            elif path.is_file():
                others.append(path)
        with self._keeping(others):
            for path in others:
                path.unlink()
        self._files = {name: replace(file, file=name, own_file="") for name, file in self._files.items()}
        self._is_tidy = True

    def _keeping(self, paths: Sequence[Path]) -> AbstractContextManager[None]:
        return kept_if_replaced(paths, self._job.folder / "earlier", self._tell_kept)

    def _own_stem(self, setting: Setting) -> str:
        return f"{self._stem}-{label(setting)}"

    def _digest(self, name: str) -> str:
        return hashlib.sha256(self._origin + (self._job.folder / name).read_bytes()).hexdigest()[:16]


def export_unbaked(
    model: Model, folder: Path, place: str, *, name: str, stem: str, dry: Samples, gear: GearSettings,
    validation_esr: float,
) -> ExportResult:  # fmt: skip
    """What takes no time: live knobs where they fit, and the middle setting if a .nam file holds it.

    `place` is the model's folder, for the command that bakes any setting.
    """
    audio, command = trial_audio(dry, model.sample_rate), bake_command(place, stem, model.knobs)
    job = ExportJob(folder, name, audio, load_any, gear, validation_esr=validation_esr)
    export, centre = KnobExport(model, job, stem), middle([knob for knob in model.knobs if knob.width])
    result = export.add({}, formats=FORMATS[1:])
    if export.needs_baking(centre):
        unbaked = Skipped(NAM, f"NAM's plugin has no knobs. To bake a setting, in the workspace: {command}")
        result = replace(result, skipped=(unbaked, *result.skipped))
    else:
        snapshot = export.add(centre, formats=FORMATS[:1])
        result = replace(result, files=(*result.files, *snapshot.files))
    result = replace(result, files=export.with_plain_names(result.files))
    export.save(result.skipped, command)
    return result


def _listed_snapshots(folder: Path) -> dict[str, WrittenAt]:
    """By their own names. Entries that are damaged, or of an export without knobs, are left out."""
    names, files = exported_names(folder) - set(PLAIN_NAMES.values()), {}
    for entry in read_listing(folder).get("files", ()) if names else ():
        with suppress(ValidationError):
            file = TypeAdapter(WrittenAt).validate_python(entry)
            name = file.own_file or file.file
            if file.digest and name in names and (folder / name).is_file():
                files[name] = file
    return files
