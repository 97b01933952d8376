"""Writes runs to MLflow. Every call may be repeated, and none can make training fail."""

import json
import math
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from ampfit.progress import OnProgress, Progress, ignore
from ampfit.tracking.info import CURVE_PREFIX, Dataset, RunInfo, identity, own_tags, run_name, tag
from ampfit.tracking.logged_model import (
    DIGEST,
    MODEL_ID,
    NoLoggedModels,
    files_digest,
    folder_digest,
    log_folder,
    metric_links,
)
from ampfit.tracking.store import Store, TrackingError, open_store, process_tag, using_mlflow
from ampfit.training.job import CurvePoint

if TYPE_CHECKING:
    from mlflow.entities import Run

SECONDS_BETWEEN_BATCHES = 10


class Tracker:
    """At MLflow's first failure it tells `on_progress`, sets `failed` and logs no more. `strict` raises."""

    def __init__(self, home: Path, strict: bool = False, on_progress: OnProgress = ignore) -> None:
        self._home, self._strict, self._on_progress = home, strict, on_progress
        self.failed = False
        self._opened: Store | None = None
        self._has_logged_models = True
        self._seen: dict[str, Run] = {}  # by identity
        self._has_seen_all = False

    @contextmanager
    def training(self, info: RunInfo) -> Iterator[Callable[[CurvePoint], None]]:
        """Keep a run open while a model trains, and yield the function that takes its curve."""
        run_id, points, sent_at = "", list[CurvePoint](), time.monotonic()
        with self._attempt():
            run_id = self._start(info)

        def add_point(point: CurvePoint) -> None:
            nonlocal sent_at
            points.append(point)
            if time.monotonic() - sent_at > SECONDS_BETWEEN_BATCHES:
                with self._attempt():
                    self._log_curve(run_id, info, points)
                sent_at = time.monotonic()

        status, reason = "FINISHED", ""
        try:
            yield add_point
        except BaseException as error:
            status, reason = ("FAILED", str(error)) if isinstance(error, Exception) else ("KILLED", "")
            raise
        finally:
            with self._attempt():
                self._end(run_id, info, points, status, reason)

    @contextmanager
    def failing(self, info: RunInfo) -> Iterator[None]:
        """Mark the run as failed if the work that follows its training fails."""
        try:
            yield
        except Exception as error:
            with self._attempt():
                if run := self._run_unless(info, lambda _: False):
                    self._end(run.info.run_id, info, (), "FAILED", str(error))
            raise

    def log_result(
        self,
        info: RunInfo,
        curve: Sequence[CurvePoint],
        metrics: Mapping[str, float],
        write_artifacts: Callable[[Path], None],
    ) -> None:
        """Complete the run, making it first if MLflow lacks it."""
        with self._attempt():
            if not (
                run := self._run_unless(info, lambda r: _is_complete(r) and not _new_metrics(r, metrics))
            ):
                return
            run_id, client = run.info.run_id, self._store.client
            self._describe(run, info, info.parameters(), _used_tags(run, info))
            self._log_metrics(client.get_run(run_id), metrics)
            if not _is_complete(run):
                with TemporaryDirectory() as folder:
                    write_artifacts(Path(folder))
                    client.log_artifacts(run_id, folder)
                self._end(run_id, info, curve, "FINISHED", "")
                client.set_tag(run_id, tag("complete"), "true")

    def log_files(self, info: RunInfo, folder: str, files: Iterable[Path]) -> None:
        """Attach files to the run, unless it has these very ones."""
        paths, name = sorted(files), tag(f"files.{folder}")
        digest = files_digest(paths)
        with self._attempt():
            if paths and (run := self._run_unless(info, lambda run: run.data.tags.get(name) == digest)):
                # Through copies: a local store would keep DVC's read-only mode, and could not replace them.
                with TemporaryDirectory() as copies:
                    for path in paths:
                        shutil.copyfile(path, Path(copies, path.name))
                    self._store.client.log_artifacts(run.info.run_id, copies, folder)
                self._store.client.set_tag(run.info.run_id, name, digest)

    def log_model(self, info: RunInfo, folder: Path) -> None:
        """Make a model's folder the run's logged model, which `mlflow.pyfunc.load_model` plays."""
        if not self._has_logged_models:
            return
        digest = folder_digest(folder)
        with self._attempt():
            try:
                if run := self._run_unless(info, lambda run: run.data.tags.get(DIGEST) == digest):
                    log_folder(self._store.client, run, folder)
            except NoLoggedModels:  # the run still has the model's files among its artefacts
                self._has_logged_models = False

    def log_metrics_by_key(self, metrics_by_key: Mapping[str, Mapping[str, float]]) -> None:
        """Add metrics to the runs that have these keys, whatever has been trained since."""
        with self._attempt():
            for run in self._store.search() if metrics_by_key else ():
                self._log_metrics(run, metrics_by_key.get(run.data.tags.get(tag("key"), ""), {}))

    def mark_earlier(self, hashes: Mapping[str, Collection[str]]) -> None:
        """Tag and rename the runs on these data hashes of each capture, and undo that for all others."""
        marked = f"tags.`{tag('earlier')}` = 'true'"
        with self._attempt():
            for run in list(self._store.search("" if any(hashes.values()) else marked)):
                own = own_tags(run.data.tags)
                self._set_earlier(run, own.get("data_hash") in hashes.get(own.get("capture", ""), ()))

    def rename(self, chosen: Callable[[Mapping[str, str]], bool], field: str, name: str) -> None:
        """Give the chosen runs another `capture` or `model`. MLflow never changes their parameters."""
        with self._attempt():
            client = self._store.client
            for run in list(self._store.search(deleted_too=True)):
                if "identity" not in (own := own_tags(run.data.tags)) or not chosen(own):
                    continue
                run_id, new, is_earlier = run.info.run_id, own | {field: name}, "earlier" in own
                names = new["capture"], new["model"]
                # A deleted run must be renamed too, or it would be logged again as a new one.
                if is_deleted := run.info.lifecycle_stage == "deleted":
                    client.restore_run(run_id)
                if run.info.run_name == run_name(own["capture"], own["model"], is_earlier):
                    client.update_run(run_id, name=run_name(*names, is_earlier))
                client.set_tag(run_id, tag("identity"), identity(new.get("sweep", ""), *names, new["key"]))
                client.set_tag(run_id, tag(field), name)
                if is_deleted:
                    client.delete_run(run_id)

    def remove(self, chosen: Callable[[Mapping[str, str]], bool], label: str) -> None:
        """Move the chosen runs to MLflow's deleted ones, from where `restore` takes them by this label."""
        with self._attempt():
            for run in list(self._store.search()):
                if "identity" in (own := own_tags(run.data.tags)) and chosen(own):
                    self._store.client.set_tag(run.info.run_id, tag("removed"), label)
                    self._store.client.delete_run(run.info.run_id)

    def restore(self, label: str) -> None:
        with self._attempt():
            for run in list(self._store.search(f"tags.`{tag('removed')}` = '{label}'", deleted_too=True)):
                if run.info.lifecycle_stage == "deleted":
                    self._store.client.restore_run(run.info.run_id)
                self._store.client.delete_tag(run.info.run_id, tag("removed"))

    def open_sweep(self, name: str) -> None:
        """Make the parent run before parallel jobs look for it."""
        with self._attempt():
            self._sweep_run_id(name)

    @property
    def _store(self) -> Store:
        if self.failed and not self._strict:
            raise TrackingError("MLflow has failed before, and is not waited for again.")
        self._opened = self._opened or open_store(self._home, self._on_progress)
        return self._opened

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        try:
            with using_mlflow(self._home):
                yield
        except TrackingError as error:
            is_first, self.failed = not self.failed, True
            if self._strict:
                raise
            if is_first:
                message = f"{error} Nothing is lost: `ampfit log` sends the runs later."
                self._on_progress(Progress("MLflow", message, "tracking_failed", is_warning=True))

    def _run_unless(self, info: RunInfo, is_done: Callable[["Run"], bool]) -> "Run | None":
        """The run, which is made if need be. None if it is done, or if the user has deleted it."""

        def needs_nothing(run: "Run") -> bool:
            return run.info.lifecycle_stage == "deleted" or is_done(run)

        if (seen := self._last_seen(info.identity)) and needs_nothing(seen):
            return None
        run = self._store.newest("identity", info.identity, deleted_too=True) or self._create(info)
        if needs_nothing(run):
            self._seen[info.identity] = run
            return None
        self._seen.pop(info.identity, None)  # the caller is about to change it
        return run

    def _last_seen(self, identity: str) -> "Run | None":
        """A training job logs one run. A caller that logs a second logs many, so all are then fetched."""
        if self._seen and identity not in self._seen and not self._has_seen_all:
            self._has_seen_all = True
            for run in self._store.search(deleted_too=True):
                self._seen.setdefault(run.data.tags.get(tag("identity"), ""), run)
        return self._seen.get(identity)

    def _start(self, info: RunInfo) -> str:
        self._seen.pop(info.identity, None)
        run = self._store.newest("identity", info.identity)
        if run is None or run.data.tags.get(tag("complete")):
            run = self._create(info)
        self._store.client.set_tag(run.info.run_id, tag("process"), process_tag())
        self._store.client.update_run(run.info.run_id, "RUNNING")
        return str(run.info.run_id)

    def _create(self, info: RunInfo) -> "Run":
        tags = info.tags() | {tag("process"): process_tag()}
        if info.sweep:
            tags["mlflow.parentRunId"] = self._sweep_run_id(info.sweep)
        client = self._store.client
        run = client.create_run(
            self._store.experiment_id, tags=tags, run_name=run_name(info.capture, info.model)
        )
        self._describe(run, info, info.certain_parameters(), {})
        return client.get_run(run.info.run_id)

    def _describe(
        self, run: "Run", info: RunInfo, parameters: Mapping[str, str], tags: Mapping[str, str]
    ) -> None:
        from mlflow.entities import Param, RunTag

        self._store.client.log_batch(
            run.info.run_id,
            params=[Param(key, value) for key, value in parameters.items() if key not in run.data.params],
            tags=[RunTag(*item) for item in tags.items()],
        )
        if info.dataset and not (run.inputs and run.inputs.dataset_inputs):
            self._log_input(run.info.run_id, info.dataset)

    def _log_input(self, run_id: str, dataset: Dataset) -> None:
        from mlflow import entities
        from mlflow.exceptions import MlflowException

        profile = {f"{part}_seconds": round(seconds, 3) for part, seconds in dataset.seconds.items()}
        source = json.dumps({"uri": dataset.source})
        entity = entities.Dataset(
            dataset.name, dataset.digest[:36], "local", source, profile=json.dumps(profile)
        )
        inputs = [entities.DatasetInput(entity, [entities.InputTag("mlflow.data.context", "training")])]
        try:
            self._store.client.log_inputs(run_id, inputs)
        except MlflowException:  # of parallel jobs that bring the same data set, only the first can add it
            self._store.client.log_inputs(run_id, inputs)

    def _sweep_run_id(self, name: str) -> str:
        run = self._store.newest("parent_of", name)
        if run is None:
            run = self._store.client.create_run(
                self._store.experiment_id, tags={tag("parent_of"): name}, run_name=name
            )
            self._store.client.set_terminated(run.info.run_id)
        return str(run.info.run_id)

    def _end(self, run_id: str, info: RunInfo, curve: Sequence[CurvePoint], status: str, reason: str) -> None:
        client = self._store.client
        self._log_curve(run_id, info, curve)
        if status == "FAILED":  # no result will follow, and what was asked for may be why it failed
            asked = {key: value for key, value in info.parameters().items() if value != "auto"}
            self._describe(client.get_run(run_id), info, asked, {tag("error"): reason[:2000]})
        client.set_terminated(run_id, status)

    def _set_earlier(self, run: "Run", earlier: bool) -> None:
        tags, run_id, client = run.data.tags, run.info.run_id, self._store.client
        if earlier == (tag("earlier") in tags):
            return
        names = tags[tag("capture")], tags[tag("model")]
        if run.info.run_name == run_name(*names, not earlier):  # any other name is the user's
            client.update_run(run_id, name=run_name(*names, earlier))
        if earlier:
            client.set_tag(run_id, tag("earlier"), "true")
        else:
            client.delete_tag(run_id, tag("earlier"))

    def _log_curve(self, run_id: str, info: RunInfo, curve: Sequence[CurvePoint]) -> None:
        series = {
            "train_loss": [(point.train_loss, point.step) for point in curve],
            info.curve: [(point.validation_error, point.step) for point in curve],
            "learning_rate": [(point.learning_rate, point.step) for point in curve],
        }
        for field, values in series.items():
            name = CURVE_PREFIX + field
            known = {metric.step for metric in self._store.client.get_metric_history(run_id, name)}
            self._send(run_id, [(name, value, step) for value, step in values if step not in known], {})

    def _log_metrics(self, run: "Run", metrics: Mapping[str, float]) -> None:
        values = [(name, value, 0) for name, value in _new_metrics(run, metrics).items()]
        self._send(run.info.run_id, values, metric_links(run, run.data.tags.get(MODEL_ID)))

    def _send(self, run_id: str, values: Sequence[tuple[str, float, int]], links: Mapping[str, str]) -> None:
        from mlflow.entities import Metric

        now_ms = int(time.time() * 1000)
        if metrics := [
            Metric(name, value, now_ms, step, **links) for name, value, step in values if math.isfinite(value)
        ]:
            self._store.client.log_batch(run_id, metrics=metrics)


def _is_complete(run: "Run") -> bool:
    return bool(run.data.tags.get(tag("complete")) and run.info.status == "FINISHED")


def _new_metrics(run: "Run", metrics: Mapping[str, float]) -> dict[str, float]:
    logged = run.data.metrics
    return {
        name: value for name, value in metrics.items() if math.isfinite(value) and logged.get(name) != value
    }


def _used_tags(run: "Run", info: RunInfo) -> dict[str, str]:
    """MLflow never changes a parameter, so a used value that differs from the logged one becomes a tag."""
    used = ((key, value) for key, value in info.parameters().items() if key in info.used)
    return {tag(f"used.{key}"): value for key, value in used if run.data.params.get(key, value) != value}
