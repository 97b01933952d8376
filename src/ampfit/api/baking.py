"""`ampfit.bake`: a whole rig in one player's file, with no recordings and no workspace."""

import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ampfit.api.composition import Composer, Config, listed_overrides
from ampfit.audio.files import read_mono
from ampfit.audio.signal import Samples, checked_mono
from ampfit.config.overrides import key_of
from ampfit.config.project import section_values
from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe
from ampfit.dsp.resampling import resample
from ampfit.errors import AudioError, ConfigError, explained
from ampfit.evaluation.metrics import esr
from ampfit.exporting import audio_to_test_with
from ampfit.files import kept_if_replaced, temporary_path, written_aside
from ampfit.folders import TEMPLATE
from ampfit.formats import nam, proteus, rtneural
from ampfit.formats.base import MAX_ESR, ExportJob, ModelFormat, UnsupportedModel
from ampfit.formats.credits import credits_of, joined_gear
from ampfit.formats.fields import USUAL_SAMPLE_RATE
from ampfit.formats.listing import Export, Written
from ampfit.formats.load import load_any
from ampfit.formats.write import IR, NAM, write_composite, write_container, write_formats
from ampfit.models.composite import HybridSettings
from ampfit.models.container import ContainerSettings, sizes_in
from ampfit.models.engine import play
from ampfit.models.families import check_model
from ampfit.models.family import FamilySettings, NetworkSettings
from ampfit.models.model import Model
from ampfit.models.wavenet import WaveNetSettings
from ampfit.overwriting import refuse_overwriting
from ampfit.playback.rig import Links, Rig
from ampfit.progress import OnProgress, Progress, ignore
from ampfit.training import baking
from ampfit.training.baking_signals import own_playing
from ampfit.training.job import Job

_TEST_SECONDS = 4
_AUDIBLE_ESR = 0.001
_HEADROOM_DB = 6
_SECTIONS = ("model", "loss", "optimizer", "training", "gear", "export", *Runtime.model_fields)


@dataclass(frozen=True)
class _Target:
    """A format, the `preset` that is trained for it, and what raises UnsupportedModel for a misfit."""

    format: ModelFormat
    preset: str
    document: Callable[[Model], object]


_TARGETS = {
    ".nam": _Target(NAM, "a2", nam.nam_document),
    ".aidax": _Target(rtneural.FORMAT, "lstm_aidax", rtneural.rtneural_document),
    ".json": _Target(proteus.FORMAT, "lstm_proteus", proteus.proteus_document),
    ".wav": _Target(IR, "linear", lambda model: None),
}


@dataclass(frozen=True)
class Baked:
    """`esr` is the file's against the rig, on audio that it did not learn from. `faults` are sentences.

    `paths` has a second file only for a model with a filter of its own, as `model=hybrid` is.
    """

    paths: list[Path]
    esr: float
    faults: tuple[str, ...]
    trained: bool
    notes: tuple[str, ...]
    export: Export

    def lines(self) -> list[str]:
        """For people. The `notes` on the rig are left out, since `on_progress` has had them."""
        cost = f"Its error against the rig (ESR, lower is closer) is {self.esr:.2g}"
        if not self.trained:
            cost = "The copy is exact" if self.esr < MAX_ESR else cost
            return [*self.export.lines(), f"No training was needed. {cost}."]
        cost += ", on playing that it did not learn from."
        return [*self.export.lines(), cost, *(self.faults or ["No faults were found."])]


@explained()
def bake(
    links: Links | Rig,
    out: str | os.PathLike[str],
    *,
    blend: float | None = None,
    dry: str | os.PathLike[str] | ArrayLike | None = None,
    sample_rate: int | None = None,
    name: str | None = None,
    overrides: Sequence[str] = (),
    on_progress: OnProgress | None = None,
) -> Baked:
    """Write a `Rig`, or the rig of these links and this `blend`, as one file for the player of `out`.

    `dry` is a file, or an array at `sample_rate`, to learn from in the place of ampfit's own signals. Players
    show `name`. An exception that `on_progress` raises stops it, and then nothing is written.
    """
    out, on_progress, overrides = Path(out), on_progress or ignore, listed_overrides(overrides)
    target = _target_of(out)
    config = _config(target, overrides)
    if isinstance(links, Rig) and blend is not None:
        raise ConfigError("A Rig has its own blend. Leave out `blend`, or pass the links.")
    rig = links if isinstance(links, Rig) else Rig(links, blend, trust_code=config.trust_code)
    dry_file = Path(dry) if isinstance(dry, str | os.PathLike) else None
    has_filter = isinstance(config.model, HybridSettings) or _has_input_filter(config)
    paths = [out, *[out.with_suffix(".wav")] * has_filter]
    refuse_overwriting(paths, [*rig.files, dry_file])
    rate = config.ingest.sample_rate or USUAL_SAMPLE_RATE
    if dry_file:
        dry, sample_rate = read_mono(dry_file)
    playing = None if dry is None else _at_rate(dry, sample_rate, rate)

    with temporary_path(out.parent) as staging:
        staging.mkdir()  # to fail before training, if it must
        chosen = any(key_of(each).partition(".")[0] == "model" for each in overrides)
        exact, faults = _without_training(rig, target, config, chosen), tuple[str, ...]()
        notes = (*rig.notes, *(() if exact else _cut_tails(rig, config.model, rate)), *_too_loud(rig))
        for note in notes:
            on_progress(Progress("", note))
        if exact:
            sizes, error = exact
        else:
            _check_student(config, target, rate, out)
            baked = baking.bake(
                partial(rig.play, sample_rate=rate),
                rate,
                Job(Runtime(**section_values(config, Runtime)), label="baking", on_progress=on_progress),
                config.model,
                _recipe(config, overrides),
                dry=playing,
                made_of=rig.models,
                as_played=target.format is NAM,
            )
            sizes, error, faults = sizes_in(baked.model), baked.esr, baked.faults
        gear = joined_gear(rig.sources, rig.blend is not None)
        job = ExportJob(
            staging, out.stem, name or out.stem, own_playing(_TEST_SECONDS, sizes[-1].sample_rate), load_any,
            gear.model_copy(update=config.gear.model_dump(exclude_none=True)), config.export,
            extra_metadata={"sources": credits_of(rig.sources), "baking_esr": error},
        )  # fmt: skip
        files = _publish(_write(sizes, target, job), staging, paths, on_progress)
    export = Export(out.parent, files)
    error = max(error, *(file.esr_vs_model for file in files))  # an impulse response may have been shortened
    return Baked(export.paths, error, faults, not exact, notes, export)


def _target_of(out: Path) -> _Target:
    if out.suffix.lower() not in _TARGETS or out.is_dir():
        raise ConfigError(
            f"{out}: name a file that ends in .nam, .aidax (AIDA-X), .json (Proteus) or .wav (an impulse "
            "response)."
        )
    if (out.parent / "weights.safetensors").exists() or out.name.casefold() in ("model.json", "export.json"):
        raise ConfigError(f"{out}: this place is for an ampfit model's own files. Write somewhere else.")
    return _TARGETS[out.suffix.lower()]


def _config(target: _Target, overrides: Sequence[str]) -> Config:
    composer = Composer(Config, TEMPLATE / "conf", presets={"model": target.preset})
    config = composer.compose(overrides, "overrides")
    for key in map(key_of, overrides):
        if key.partition(".")[0].partition("@")[0] not in _SECTIONS and key != "ingest.sample_rate":
            raise ConfigError(f"{key} is a setting for recordings, and baking has none. Leave it out.")
    check_model(config.model, Path())
    return config


def _recipe(config: Config, overrides: Sequence[str]) -> Recipe:
    """With baking's own settings, except where an override names the key or picks a loss."""
    recipe, keys = Recipe(**section_values(config, Recipe)), set(map(key_of, overrides))
    for section, own in baking.SETTINGS.items():
        if not (section == "loss" and section in keys):
            recipe = recipe.changed(section, **{k: v for k, v in own.items() if f"{section}.{k}" not in keys})
    return recipe


def _cut_tails(rig: Rig, student: FamilySettings, rate: int) -> Iterator[str]:
    """A note for each impulse response that audibly outlasts the student's memory."""
    if not isinstance(student, WaveNetSettings) or student.filter_in_front().kind != "none":
        return
    seconds = student.spec().context_samples / rate
    for source, model in zip(rig.sources, rig.models, strict=True):
        if source.is_response:
            energy = np.square(model.weights["response"])
            late = energy[round(seconds * model.sample_rate) :].sum() / (energy.sum() or 1)
            if late > _AUDIBLE_ESR:
                yield (
                    f"{source.name} has {late:.1%} of its energy past the {1000 * seconds:.0f} ms that this "
                    "network hears. To keep that, leave it out here and load it as the player's cabinet."
                )


def _too_loud(rig: Rig) -> Iterator[str]:
    """NAM's plugin takes 18 dB off an impulse response, so people do not know how much gain theirs has."""
    if rig.is_linear:
        return
    peak = np.abs(rig.play(audio_to_test_with(None, rig.sample_rate))).max()
    if (decibels := round(20 * math.log10(max(peak, 1)))) > 0:
        yield (
            f"The rig peaks {decibels} dB over full scale, so it may clip in a pedal. "
            f"To prevent that, add a gain of -{decibels + _HEADROOM_DB}dB at its end."
        )


def _has_input_filter(config: Config) -> bool:
    return isinstance(config.model, NetworkSettings) and config.model.filter_in_front().kind != "none"


def _at_rate(dry: Any, own_rate: int | None, rate: int) -> Samples:
    if np.ndim(dry) != 1 or not own_rate:
        raise AudioError("Pass `dry` as a file, or as an array of one channel with its sample_rate.")
    return resample(checked_mono(dry), own_rate, rate)


def _without_training(
    rig: Rig, target: _Target, config: Config, chosen: bool
) -> tuple[Sequence[Model], float] | None:
    """The sizes that are the rig, and their ESR in the player, if the file can hold what was asked for.

    A .nam file by itself is to be converted, so it must be like the preset, as if that had been `chosen`.
    """
    model = rig.as_model()
    if target.format is IR and not rig.is_linear:
        raise ConfigError("An impulse response cannot hold an amplifier or a pedal. End the name with .nam.")
    if target.format is IR and model:
        return [model], 0.0
    if not model or config.ingest.sample_rate not in (None, model.sample_rate):
        return None
    wanted = config.model.members() if isinstance(config.model, ContainerSettings) else (config.model,)
    sizes = [*(rig.smaller_sizes() if target.format is NAM else ()), model][-len(wanted) if chosen else 0 :]
    is_conversion = rig.is_a_nam_file and target.format is NAM and not rig.is_linear
    if (chosen or is_conversion) and sum(map(baking.is_like, sizes[::-1], wanted)) < len(wanted):
        return None
    try:
        for size in sizes:
            target.document(size)
    except UnsupportedModel:
        return None
    dry = own_playing(_TEST_SECONDS, model.sample_rate)
    error = esr(rig.play(dry), play(model, dry, as_played=target.format is NAM))
    return (sizes, error) if error < _AUDIBLE_ESR else None  # players differ in their activations


def _check_student(config: Config, target: _Target, rate: int, out: Path) -> None:
    """Before training, whether the file will hold what is trained."""
    student, advice = config.model, f"Leave out model=, and model={target.preset} is trained."
    is_container = isinstance(student, ContainerSettings) and target.format is NAM
    if not (is_container or isinstance(student, NetworkSettings | HybridSettings)):
        raise ConfigError(f"{out}: cannot hold a {student.family} model. {advice}")
    for network in (each for each in (student, *student.members()) if isinstance(each, NetworkSettings)):
        spec = network.spec()
        if target.format is proteus.FORMAT and not getattr(network, "unity_skip", False):
            raise ConfigError(f"{out}: a .json file is for Proteus, which cannot play this model. {advice}")
        try:
            target.document(Model(spec, spec.initial_weights(0), rate))
        except UnsupportedModel as reason:
            raise ConfigError(f"{out}: cannot hold this model. {reason}") from None


def _write(sizes: Sequence[Model], target: _Target, job: ExportJob) -> list[Written]:
    """The file, and then its impulse response if it has one."""
    if len(sizes) > 1:
        return [write_container(sizes, [None] * len(sizes), job)]
    (model,) = sizes
    outcomes = write_composite(model, job) if model.members() else write_formats(model, job, [target.format])
    by_name, files = {outcome.file: outcome for outcome in outcomes}, []
    for entry in (target.format, *[IR] * bool(model.members())):
        if not isinstance(outcome := by_name[job.file(entry)], Written):
            raise ConfigError(f"{outcome.file}: cannot hold this model. {outcome.reason}")
        files.append(outcome)
    return files


def _publish(
    files: Sequence[Written], staging: Path, paths: Sequence[Path], on_progress: OnProgress
) -> tuple[Written, ...]:
    def report(copies: Path) -> None:
        on_progress(Progress("", f"The file that was there before is kept in {copies}."))

    with kept_if_replaced([path for path in paths if path.is_file()], paths[0].parent / "earlier", report):
        for file, path in zip(files, paths, strict=False):
            with written_aside(path) as aside:
                shutil.copyfile(staging / file.file, aside)
    return tuple(replace(file, file=path.name) for file, path in zip(files, paths, strict=False))
