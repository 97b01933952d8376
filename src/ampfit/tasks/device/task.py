"""What each stage does for a device. Each imports its work late, because each is a process of its own."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ampfit.audio.parts import joined_dry
from ampfit.capture.capture import load_capture, save_capture
from ampfit.capture.findings import Finding
from ampfit.capture.knobs.takes import find_pairing, knob_places, table_path
from ampfit.capture.pairing import find_takes
from ampfit.capture.split import cut_parts, left_out_settings, load_split, save_split
from ampfit.config.capture import AlignSettings, IngestSettings, SplitSettings
from ampfit.config.effects import referenced_files
from ampfit.config.export import ExportSettings, GearSettings
from ampfit.config.knobs import described, listed
from ampfit.config.project import CaptureSettings, Signals
from ampfit.config.survey import SurveySettings
from ampfit.config.synth import source_files
from ampfit.config.training import Recipe
from ampfit.errors import FormatError
from ampfit.files import read_document, write_document
from ampfit.tasks.device import results
from ampfit.tasks.device.data import Prepared, prepare, read_signals, save_takes
from ampfit.tasks.task import DEVICE, TABLE, DataFolders, FinishedRun, RunFolders, Source, Task
from ampfit.training.job import Job, Trained

if TYPE_CHECKING:
    from ampfit.models.families import ModelSettings
    from ampfit.models.model import Model

_BASELINE_FORMAT, _BASELINE_VERSION = "ampfit-baseline", 1


class DeviceTask:
    """Captures serve no other task, so this is their source too."""

    name = source = DEVICE
    signals = Signals
    sections = tuple(CaptureSettings.model_fields)
    recipe_sections = tuple(Recipe.model_fields)
    is_collection = False
    objective = curve = "validation_esr"
    headline: tuple[str, ...] = ("esr", "validation_esr", "times_real_time")
    revisions: Mapping[str, int] = {
        "ingest": 1,
        "simulate": 1,
        "align": 3,
        "split": 2,
        "train": 1,
        "evaluate": 4,
        "export": 4,
        "report": 5,
        "survey": 4,
    }

    def places(self, signals: Signals, home: Path) -> Sequence[str]:
        if signals.has_knobs:
            return knob_places(signals, home)
        return [*filter(None, (signals.dry, signals.wet)), *_named_files(signals)]

    def files(self, signals: Signals, home: Path) -> dict[str, Path]:
        files = {name: home / name for name in _named_files(signals)}
        if signals.settings:
            files[TABLE] = table_path(signals.settings, home)
        if signals.are_recorded:
            for pair in find_pairing(signals, home).pairs:
                files |= {f"dry/{pair.name}": pair.dry, f"wet/{pair.name}": pair.wet}
        elif signals.dry:
            files |= {f"dry/{path.name}": path for path in find_takes(signals.dry, home)}
        return files

    def is_simulated(self, signals: Signals) -> bool:
        return bool(signals.chain)

    def is_other_source(self, before: Mapping[str, str], after: Mapping[str, str]) -> bool:
        """Whether these fingerprints of `files` are of another device. One dry signal goes through many."""
        old, new = ({v for k, v in files.items() if k.startswith("wet/")} for files in (before, after))
        return old.isdisjoint(new)

    def ingest(
        self, name: str, signals: Signals, settings: IngestSettings, home: Path, out: DataFolders
    ) -> None:
        capture = read_signals(signals, settings, home)
        save_capture(capture, out.ingest)
        takes = "1 take" if len(capture.takes) == 1 else f"{len(capture.takes)} takes"
        simulated = ", through a simulated device" if signals.chain else ""
        print(f"{name}: {takes}, {capture.seconds:.1f} s at {capture.sample_rate} Hz{simulated}")
        if capture.knobs:
            print(f"{name}: {len(capture.by_setting)} settings of {listed(capture.knobs)}")

    def align(self, name: str, settings: AlignSettings, out: DataFolders) -> None:
        from ampfit.capture.align.alignment import align

        ingested = load_capture(out.ingest)
        capture = align(ingested, settings)
        save_capture(capture, out.align, cut_from=(ingested, out.ingest))
        latency = capture.latency_samples or 0
        side = "early" if latency < 0 else "late"
        print(f"{name}: latency {latency} samples" + (f" (the wet signal was {side})" if latency else ""))
        _print_findings(capture.findings)

    def split(self, name: str, settings: SplitSettings, out: DataFolders) -> Prepared:
        data = prepare(load_capture(out.align), settings)
        save_split(data.split, out.split / "split.json")
        write_document(out.baseline, _BASELINE_FORMAT, _BASELINE_VERSION, {"metrics": data.baseline})
        train, validation, test = data.seconds.values()
        print(f"{name}: {train:.1f} s to train on, {validation:.1f} s to validate, {test:.1f} s to test")
        if left_out := left_out_settings(data.capture, data.split):
            print(f"{name}: left out of training, to test on: {'; '.join(map(described, left_out))}")
        _print_findings(data.split.findings)
        return data

    def load(self, folders: DataFolders, data_hash: str) -> Prepared:
        capture, split = load_capture(folders.align), load_split(folders.split / "split.json")
        baseline = read_document(folders.baseline, _BASELINE_FORMAT, _BASELINE_VERSION)["metrics"]
        return Prepared(capture, split, cut_parts(capture, split), data_hash, baseline)

    def prepare(
        self, signals: Signals, settings: CaptureSettings, home: Path, folders: DataFolders | None
    ) -> Prepared:
        from ampfit.capture.align.alignment import align

        ingested = load_capture(folders.ingest) if folders else read_signals(signals, settings.ingest, home)
        return prepare(align(ingested, settings.align), settings.split)

    def is_ingested(self, folders: DataFolders) -> bool:
        try:
            load_capture(folders.ingest)
        except FormatError:
            return False
        return True

    def save_ingested(self, folders: DataFolders, target: Path) -> None:
        """As ordinary files, which could be ingested again."""
        save_takes(load_capture(folders.ingest), target)

    @property
    def families(self) -> Mapping[str, type["ModelSettings"]]:
        from ampfit.models.table import FAMILIES

        return {name: family.settings for name, family in FAMILIES.items()}

    def model_files(self, model: "ModelSettings", warm_start: str | None, home: Path) -> dict[str, Path]:
        from ampfit.models.families import check_model, input_files

        check_model(model, home)
        return ({warm_start: home / warm_start} if warm_start else {}) | input_files(model, home)

    def model_revisions(self, model: "ModelSettings", recipe: Recipe) -> dict[str, int]:
        from ampfit.formats import READER_REVISION
        from ampfit.models import families

        revisions = {
            "train": self.revisions["train"],
            **families.revisions(model, recipe.training.teachers > 0),
        }
        if recipe.training.warm_start or model.model_dump().get("path") or "imported" in revisions:
            revisions["reader"] = READER_REVISION
        return revisions

    def suited(self, model: "ModelSettings", signals: Signals) -> "ModelSettings":
        return model

    def misfit(self, data: Prepared, model: "ModelSettings", home: Path) -> str:
        from ampfit.training.fit import knob_misfit

        return knob_misfit(model, home) if data.parts.knobs else ""

    def train(
        self, data: Prepared, model: "ModelSettings", recipe: Recipe, job: Job, folder: Path
    ) -> Trained:
        from ampfit.models.model import save_model
        from ampfit.training.fit import fit_model

        trained = fit_model(data.parts, model, recipe, job)
        save_model(trained.model, folder)
        return trained

    def evaluate(self, data: Prepared, folders: RunFolders) -> dict[str, float]:
        return results.score_model(_own_model(folders), data, folders)

    def speed(self, folders: RunFolders) -> dict[str, float]:
        from ampfit.evaluation.evaluate import times_real_time

        return {"times_real_time": times_real_time(_own_model(folders))}

    def score(self, metrics: Mapping[str, float]) -> str:
        left_out = metrics.get("left_out_esr")
        apart = "" if left_out is None else f", and {left_out:.3g} at settings left out of training"
        return f"ESR {metrics['esr']:.3g}{apart}"

    def export(self, data: Prepared, run: FinishedRun, gear: GearSettings, settings: ExportSettings) -> None:
        from ampfit.exporting import export_model, run_name
        from ampfit.models.container import sizes_in
        from ampfit.training.validation import validation_esr

        capture, name, model = run.info.capture, run.info.model, _own_model(run.folders)
        sizes = sizes_in(model)
        # From the workspace's folder, which a sweep's runs lie deeper in. It may be moved.
        root = next((each for each in run.folders.model.parents if (each / "dvc.yaml").exists()), None)
        export = export_model(
            model,
            run.folders.exports,
            name=run_name(capture, name),
            title=f"{capture} {name}",
            gear=gear,
            settings=settings,
            validation_esr=[
                *(validation_esr(s, data.parts) for s in sizes[:-1]),
                run.metrics[self.objective],
            ],
            dry=joined_dry(data.parts.test),
            bake=False,
            model_place=run.folders.model.relative_to(root or run.folders.model.anchor).as_posix(),
            imported_from=run.info.settings["model"].get("path"),
        )
        written = ", ".join(entry.file for entry in export.files)
        print(f"{capture}/{name}: " + (f"wrote and verified {written}" if written else "nothing exported"))
        for entry in export.files:
            if entry.note:
                print(f"  {entry.file}: {entry.note}")
        for skipped in () if written else export.skipped:
            print(f"  {skipped.file}: {skipped.reason}")

    def exported(self, run: FinishedRun) -> Iterator[tuple[str, Path]]:
        listing = _export_listing(run)
        for written in listing.get("files", []):
            purpose = "\n".join([written["players"], *written.get("needs", [])])
            yield purpose, run.folders.exports / (written.get("own_file") or written["file"])
        if "bake_command" in listing:
            from ampfit.exporting import bake_command, run_name

            stem, model = run_name(run.info.capture, run.info.model), _own_model(run.folders)
            advice = [
                "`ampfit render`, `play` and `export`, with --knob",
                f"Its knobs: {listed(model.knobs)}",
                "The command below bakes a setting into a .nam file. A list, such as 2,5,8, makes a pack.",
                bake_command(run.folders.model, stem, model),
            ]
            yield "\n".join(advice), run.folders.model

    def write_artifacts(self, run: FinishedRun, folder: Path) -> None:
        results.write_artifacts(run, folder)

    def report(
        self,
        data: Prepared,
        runs: Sequence[FinishedRun],
        gear: GearSettings,
        simulated: bool,
        home: Path,
        folder: Path,
    ) -> None:
        results.report(data, runs, [*map(_export_listing, runs)], gear, simulated, home, folder)

    def survey(
        self,
        entries: Iterator[tuple[Prepared, Sequence[FinishedRun], bool]],
        settings: SurveySettings,
        root: Path,
        home: Path,
    ) -> None:
        results.survey(entries, settings, root, home)


CAPTURES = DeviceTask()
SOURCE: Source[Signals, Prepared] = CAPTURES
TASK: Task["ModelSettings", Prepared] = CAPTURES


def _named_files(signals: Signals) -> list[str]:
    return [*referenced_files(signals.chain), *(source_files(signals.source) if signals.source else ())]


def _own_model(folders: RunFolders) -> "Model":
    from ampfit.models.model import load_model

    return load_model(folders.model, trust_code=True)


def _export_listing(run: FinishedRun) -> dict[str, Any]:
    """What export.json says; nothing before the export, or if it has been damaged since."""
    from ampfit.formats.listing import read_listing

    try:
        return read_listing(run.folders.exports)
    except FormatError:
        return {}


def _print_findings(findings: Iterable[Finding]) -> None:
    for finding in findings:
        print(f"  {finding.severity} [{finding.code}] {finding.message}")
