"""Writes runs to MLflow. Every call may be repeated, and none can make training fail."""

import hashlib
import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from ampfit.tracking.info import FORMAT_VERSION, RunInfo, tag
from ampfit.tracking.store import Store, TrackingError, open_store, process_tag, tracking_errors
from ampfit.training.job import CurvePoint

if TYPE_CHECKING:
    from mlflow.entities import Run

SECONDS_BETWEEN_BATCHES = 10
CURVES = {
    "train_loss": "curve/train_loss",
    "validation_error": "curve/validation_esr",
    "learning_rate": "curve/learning_rate",
}


class Tracker:
    """After MLflow's first failure it warns once and falls silent, unless `strict`."""

    def __init__(self, home: Path, strict: bool = False) -> None:
        self._home, self._strict, self._failed = home, strict, False

    @contextmanager
    def training(self, info: RunInfo) -> Iterator[Callable[[CurvePoint], None]]:
        """Keep a run open while a model trains, and yield the function that takes its curve."""
        run_id = self._attempt(lambda: self._start(info))
        points: list[CurvePoint] = []
        sent_at = time.monotonic()

        def add_point(point: CurvePoint) -> None:
            nonlocal sent_at
            points.append(point)
            if run_id and time.monotonic() - sent_at > SECONDS_BETWEEN_BATCHES:
                self._attempt(lambda: self._log_curve(run_id, points))
                sent_at = time.monotonic()

        status, reason = "FINISHED", ""
        try:
            yield add_point
        except BaseException as error:
            status, reason = ("FAILED", str(error)) if isinstance(error, Exception) else ("KILLED", "")
            raise
        finally:
            if run_id:
                self._attempt(lambda: self._end(run_id, points, status, reason))

    @contextmanager
    def failing(self, info: RunInfo) -> Iterator[None]:
        """Mark the run as failed if the work that follows its training fails."""
        try:
            yield
        except Exception as error:
            reason = str(error)
            self._with_run(info, lambda run: self._end(run.info.run_id, (), "FAILED", reason))
            raise

    def log_result(
        self,
        info: RunInfo,
        curve: Sequence[CurvePoint],
        metrics: Mapping[str, float],
        write_artifacts: Callable[[Path], None],
    ) -> None:
        """Complete the run, making it first if MLflow has never heard of it."""

        def log(run: "Run") -> None:
            self._log_metrics(run, metrics)
            if not run.data.tags.get(tag("complete")) or run.info.status != "FINISHED":
                with TemporaryDirectory() as folder:
                    write_artifacts(Path(folder))
                    self._store.client.log_artifacts(run.info.run_id, folder)
                self._end(run.info.run_id, curve, "FINISHED", "")
                self._store.client.set_tag(run.info.run_id, tag("complete"), "true")

        self._with_run(info, log)

    def log_files(self, info: RunInfo, folder: str, files: Iterable[Path]) -> None:
        """Attach files to the run, unless it has these very ones."""
        paths = sorted(files)
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]

        def log(run: "Run") -> None:
            if paths and run.data.tags.get(tag(f"files.{folder}")) != digest:
                for path in paths:
                    self._store.client.log_artifact(run.info.run_id, str(path), folder)
                self._store.client.set_tag(run.info.run_id, tag(f"files.{folder}"), digest)

        self._with_run(info, log)

    def log_metrics_by_key(self, metrics_by_key: Mapping[str, Mapping[str, float]]) -> None:
        """Add metrics to the runs that have these keys, whatever has been trained since."""

        def log() -> None:
            for run in self._store.search():
                self._log_metrics(run, metrics_by_key.get(run.data.tags.get(tag("key"), ""), {}))

        if metrics_by_key:
            self._attempt(log)

    def open_sweep(self, name: str) -> None:
        """Make the parent run before parallel jobs look for it."""
        self._attempt(lambda: self._sweep_run_id(name))

    @cached_property
    def _store(self) -> Store:
        return open_store(self._home)

    def _attempt(self, action: Callable[[], str | None]) -> str | None:
        if self._failed:
            return None
        try:
            with tracking_errors(self._home):
                return action()
        except TrackingError as error:
            if self._strict:
                raise
            self._failed = True
            print(f"Warning: {error} Nothing is lost: `ampfit log` sends the runs later.", file=sys.stderr)
            return None

    def _with_run(self, info: RunInfo, log: Callable[["Run"], None]) -> None:
        def find_and_log() -> None:
            run = self._store.newest("identity", info.identity, deleted_too=True) or self._create(info)
            if run.info.lifecycle_stage != "deleted":  # a run that the user deleted stays deleted
                log(run)

        self._attempt(find_and_log)

    def _start(self, info: RunInfo) -> str:
        run = self._store.newest("identity", info.identity)
        if run is None or run.data.tags.get(tag("complete")):
            run = self._create(info)
        self._store.client.set_tag(run.info.run_id, tag("process"), process_tag())
        self._store.client.update_run(run.info.run_id, "RUNNING")
        return str(run.info.run_id)

    def _create(self, info: RunInfo) -> "Run":
        from mlflow.entities import Param

        own = {
            **info.model_dump(include={"capture", "model", "key", "data_hash", "code_version", "sweep"}),
            "format_version": str(FORMAT_VERSION),
            "identity": info.identity,
            "overrides": json.dumps(info.overrides, ensure_ascii=False),
            "process": process_tag(),
        }
        tags = {tag(name): value for name, value in own.items()}
        if info.sweep:
            tags["mlflow.parentRunId"] = self._sweep_run_id(info.sweep)
        client = self._store.client
        run = client.create_run(self._store.experiment_id, tags=tags, run_name=f"{info.capture}/{info.model}")
        client.log_batch(run.info.run_id, params=[Param(*item) for item in info.parameters().items()])
        return run

    def _sweep_run_id(self, name: str) -> str:
        run = self._store.newest("parent_of", name)
        if run is None:
            run = self._store.client.create_run(
                self._store.experiment_id, tags={tag("parent_of"): name}, run_name=name
            )
            self._store.client.set_terminated(run.info.run_id)
        return str(run.info.run_id)

    def _end(self, run_id: str, curve: Sequence[CurvePoint], status: str, reason: str) -> None:
        self._log_curve(run_id, curve)
        if reason:
            self._store.client.set_tag(run_id, tag("error"), reason[:2000])
        self._store.client.set_terminated(run_id, status)

    def _log_curve(self, run_id: str, curve: Sequence[CurvePoint]) -> None:
        for field, name in CURVES.items():
            known = {metric.step for metric in self._store.client.get_metric_history(run_id, name)}
            self._send(run_id, [(name, asdict(p)[field], p.step) for p in curve if p.step not in known])

    def _log_metrics(self, run: "Run", metrics: Mapping[str, float]) -> None:
        changed = [(name, value, 0) for name, value in metrics.items() if run.data.metrics.get(name) != value]
        self._send(run.info.run_id, changed)

    def _send(self, run_id: str, values: Sequence[tuple[str, float, int]]) -> None:
        from mlflow.entities import Metric

        now_ms = int(time.time() * 1000)
        if metrics := [
            Metric(name, value, now_ms, step) for name, value, step in values if math.isfinite(value)
        ]:
            self._store.client.log_batch(run_id, metrics=metrics)
