"""`ampfit.check`, `ampfit.fit` and `ampfit.export`: from recordings to a player's file, with no workspace."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeAlias

from numpy.typing import ArrayLike

from ampfit.api import steps
from ampfit.api.composition import C, Composer, Config, listed_overrides, model_overrides
from ampfit.audio.parts import Parts, joined_dry
from ampfit.audio.signal import Samples
from ampfit.capture.capture import Capture
from ampfit.capture.check import Checked, CheckSettings, check_capture
from ampfit.capture.findings import Finding
from ampfit.capture.ingest import ingest_arrays
from ampfit.capture.knobs.rows import ingest_rows
from ampfit.capture.pairing import find_reamps
from ampfit.config.base import parse
from ampfit.config.capture import IngestSettings
from ampfit.config.export import GearSettings
from ampfit.config.names import make_name
from ampfit.config.overrides import key_of
from ampfit.config.project import Signals, section_values
from ampfit.config.runtime import Runtime
from ampfit.config.training import Recipe
from ampfit.errors import AudioError, ConfigError, explained
from ampfit.evaluation.evaluate import times_real_time
from ampfit.evaluation.ranking import Row, rank
from ampfit.exporting import export_model
from ampfit.folders import TEMPLATE
from ampfit.formats.load import load_any
from ampfit.formats.metadata import esr_to_state
from ampfit.models.families import check_model
from ampfit.models.family import FamilySettings
from ampfit.models.model import Model
from ampfit.progress import OnProgress, Progress, ignore
from ampfit.report.verdict import Verdict, verdict
from ampfit.training.fit import fit_model, knob_obstacle
from ampfit.training.job import CurvePoint, Job

DEFAULT_MODEL, KNOB_MODEL = "a2", "hybrid"

Audio: TypeAlias = str | os.PathLike[str] | ArrayLike | Sequence[ArrayLike]
Table: TypeAlias = str | os.PathLike[str] | Iterable[Mapping[str, object]]


@dataclass(frozen=True, repr=False)
class Fitted:
    """`predicted` is the model's answer to `parts.test`, end to end. `config` has every setting."""

    model: Model
    metrics: dict[str, float]
    verdict: Verdict
    findings: tuple[Finding, ...]
    curve: tuple[CurvePoint, ...]
    parts: Parts
    predicted: Samples
    config: Config

    def __repr__(self) -> str:
        return f"Fitted({self.verdict.label}, test ESR {self.metrics['esr']:.3g})"


@explained()
def check(
    dry: Audio | None = None,
    wet: Audio | None = None,
    sample_rate: int | None = None,
    *,
    settings: Table | None = None,
    knobs: bool = False,
    overrides: Sequence[str] = (),
) -> Checked:
    """Whether the recordings are fit to train on. Their faults are findings, and raise nothing."""
    chosen, has_knobs = CheckSettings(), knobs or settings is not None
    if typed := listed_overrides(overrides):
        config = next(iter(_shipped_models(typed, has_knobs).values())).config
        chosen = CheckSettings(**section_values(config, CheckSettings))
    return check_capture(partial(_ingest, dry, wet, sample_rate, settings, knobs), chosen, has_knobs)


@explained()
def fit(
    dry: Audio | None = None,
    wet: Audio | None = None,
    sample_rate: int | None = None,
    *,
    settings: Table | None = None,
    knobs: bool = False,
    overrides: Sequence[str] = (),
    on_progress: OnProgress | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
) -> Fitted:
    """Train a model on the recordings, and test it. An experiment with several models gives its best.

    An exception that `on_progress` raises stops it. With a folder for `checkpoints`, the same call resumes.
    """
    on_progress, has_knobs = on_progress or ignore, knobs or settings is not None
    models = _shipped_models(listed_overrides(overrides), has_knobs)
    shared = next(iter(models.values())).config

    capture = _ingest(dry, wet, sample_rate, settings, knobs, shared.ingest)
    on_progress(Progress("capture", steps.describe(capture)))
    aligned = steps.align(capture, shared.align, "capture", on_progress)
    data = steps.split(aligned, shared.split, "capture", on_progress)

    rows, runs = [], {}
    for name, config in ((name, chosen.config) for name, chosen in models.items()):
        recipe, runtime = Recipe(**section_values(config, Recipe)), Runtime(**section_values(config, Runtime))
        folder = Path(checkpoints, _run_name(config, data)) if checkpoints else None
        trained = fit_model(
            data.parts, config.model, recipe, Job(runtime, folder, name, on_progress=on_progress)
        )
        scored = steps.score(trained.model, data, recipe.model_dump(), trained.metrics)
        metrics = scored.metrics | {"times_real_time": times_real_time(trained.model)}
        rows.append(
            Row("capture", name, data.data_hash, metrics, untested=scored.details.get("untested", ""))
        )
        runs[name] = config, trained, scored

    (ranking,) = rank(rows)
    best, found = ranking.best.row, verdict(ranking)
    assert found, "every row has been scored"
    config, trained, scored = runs[best.model]
    return Fitted(
        trained.model,
        dict(best.metrics),
        found,
        data.findings,
        trained.curve,
        data.parts,
        scored.predicted,
        config,
    )


@explained()
def export(
    model: Fitted | Model | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    name: str = "model",
    gear: Mapping[str, object] | None = None,
    knobs: Mapping[str, object] | Sequence[Mapping[str, object]] | None = None,
    on_progress: OnProgress | None = None,
) -> list[Path]:
    """Write the model in every player's format that holds it. The first path is the one to recommend.

    A `Fitted` also gives the files its validation ESR and its `gear` notes. `knobs` is a setting to bake, or
    several.
    """
    known: dict[str, Any] = {}
    if isinstance(model, Fitted):
        known = {
            "validation_esr": esr_to_state(model.metrics),
            "dry": joined_dry(model.parts.test),
            "settings": model.config.export,
        }
        gear, model = model.config.gear.model_dump() | dict(gear or {}), model.model
    elif not isinstance(model, Model):
        model = load_any(Path(model))
    written = export_model(
        model,
        Path(folder),
        name=name,
        gear=parse(GearSettings, dict(gear or {}), "gear"),
        knob_settings=[knobs] if isinstance(knobs, Mapping) else knobs,
        on_progress=on_progress or ignore,
        **known,
    )
    if not written.files:
        raise ConfigError(" ".join(["No player's format holds this model.", *written.lines()]))
    return written.paths


@dataclass(frozen=True)
class Chosen(Generic[C]):
    """`overrides` are those that belong to the model, and not to the capture."""

    overrides: list[str]
    config: C


def choose_models(
    composer: Composer[C], overrides: Sequence[str], has_knobs: bool, home: Path
) -> dict[str, Chosen[C]]:
    """The models that these overrides ask a fit for, by their presets' names. Each is checked."""
    presets = [""]
    if "model" not in map(key_of, overrides):
        experiment = [each for each in overrides if key_of(each) == "experiment"]
        usual = composer.model_preset(experiment, "overrides")
        presets = [*composer.compose(experiment, "overrides").fit_models]
        presets = presets or [KNOB_MODEL if has_knobs and usual == DEFAULT_MODEL else usual]
    models = {}
    for preset in presets:
        typed = [*[f"model={preset}"] * bool(preset), *overrides]
        if not isinstance((config := composer.compose(typed, "overrides")).model, FamilySettings):
            raise ConfigError(
                "That model is for songs, and a fit models a device. "
                "List it under `song_models` in params.yaml, or train it with `ampfit sweep`."
            )
        check_model(config.model, home)
        name = make_name(preset or composer.model_preset(typed, "overrides"), "model")
        models[name] = Chosen(model_overrides(typed), config)
    reasons = [knob_obstacle(chosen.config.model, home) for chosen in models.values()] if has_knobs else [""]
    if all(reasons):
        raise ConfigError(reasons[0])
    return models


def _shipped_models(overrides: Sequence[str], has_knobs: bool) -> dict[str, Chosen[Config]]:
    """From ampfit's own presets, since there is no workspace."""
    return choose_models(Composer(Config, TEMPLATE / "conf"), overrides, has_knobs, Path())


def _ingest(
    dry: Any, wet: Any, sample_rate: int | None, table: Any, knobs: bool, settings: IngestSettings
) -> Capture:
    """Read the recordings from paths, arrays or a table."""
    are_paths = [isinstance(each, str | os.PathLike) for each in (dry, wet)]
    if table is not None:
        if dry is not None or wet is not None:
            raise ConfigError("The table of settings names the recordings, so leave out dry and wet.")
        if isinstance(table, str | os.PathLike):
            return steps.ingest(Signals(settings=os.fspath(table)), settings, Path())
        return ingest_rows(
            table.to_dict("records") if hasattr(table, "columns") else table, sample_rate, settings
        )
    if dry is None or wet is None:
        raise ConfigError("Give the dry and the wet recordings, or a table of them as `settings`.")
    if all(are_paths):
        several = []
        with suppress(AudioError):  # ingest makes a finding of it
            several = [] if knobs else find_reamps(os.fspath(dry), os.fspath(wet), Path())
        if several:
            raise ConfigError(
                f"{wet} has {len(several)} recordings of one dry file. Pass one at a time, or knobs=True "
                "for one model of them all."
            )
        return steps.ingest(Signals(dry=os.fspath(dry), wet=os.fspath(wet), knobs=knobs), settings, Path())
    if any(are_paths) or knobs or sample_rate is None:
        raise ConfigError(
            "Give two paths, or two arrays and their sample_rate. For arrays with knobs, pass `settings`: "
            "a list of rows such as {'dry': ..., 'wet': ..., 'gain': 5}."
        )
    return ingest_arrays(dry, wet, sample_rate, settings)


def _run_name(config: Config, data: steps.Prepared) -> str:
    """A hash of the audio and the settings, so that no other run resumes from this one's checkpoint."""
    return hashlib.sha256(f"{data.data_hash}{config.model_dump_json()}".encode()).hexdigest()[:16]
