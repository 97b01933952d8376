"""Runs part of the DVC graph in this process, for the commands that drive it.

`dvc repro` starts a new Python for every stage, and the imports take longer than most stages' work. Here
`dvc status` says what is out of date, and `dvc commit` records the result as if `dvc repro` had made it.
"""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ampfit.errors import AmpfitError
from ampfit.files import remove
from ampfit.folders import RunFolders
from ampfit.progress import OnProgress
from ampfit.tracking.tracker import Tracker
from ampfit.workspace import archive, dvc, plans, recordings, records
from ampfit.workspace.configure import configure
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import exclusive
from ampfit.workspace.publish import publish
from ampfit.workspace.run_log import log_runs
from ampfit.workspace.stages import run_stage
from ampfit.workspace.tasks import DEVICE, LISTINGS


@dataclass(frozen=True)
class Node:
    """One stage in DVC's graph. `names` is empty, (capture,) or (capture, model)."""

    stage: str
    names: tuple[str, ...] = ()

    def address(self, workspace: Workspace) -> str:
        """Its name in DVC."""
        if not self.names:
            return self.stage
        return f"{self.stage}{plans.listing_of(workspace, self.names[0]).suffix}@{'-'.join(self.names)}"

    def outputs(self, workspace: Workspace) -> list[Path]:
        capture, model = (*self.names, "", "")[:2]
        data, run = workspace.data_folders(capture), workspace.run_folders(capture, model)
        has_baseline = self.stage == "split" and plans.listing_of(workspace, capture) is LISTINGS[DEVICE]
        return {
            "align": [data.align],
            "separate": [data.separate],
            "split": [data.split, data.baseline] if has_baseline else [data.split],
            "train": [run.model, run.training],
            "evaluate": [run.results, workspace.built("metrics", capture, f"{model}.json")],
            "export": [run.exports],
            "report": [workspace.built("reports", capture)],
            "survey": [workspace.built("survey")],
            "archive": [workspace.built("archive", archive.RECORDINGS)],
        }[self.stage]

    def follows(self, earlier: "Node") -> bool:
        """Whether it reads what a node before it in the graph wrote."""
        is_related = all(a == b for a, b in zip(self.names, earlier.names, strict=False))
        return is_related and "archive" not in (self.stage, earlier.stage)


class Graph:
    """`done` is an ordered set: the stages that have run, and that DVC is yet to commit."""

    def __init__(self, workspace: Workspace, on_progress: OnProgress) -> None:
        self.workspace, self.on_progress, self.done = workspace, on_progress, dict[str, None]()

    def configure(self, reread: str = "") -> None:
        configure(self.workspace, self.on_progress, reread)
        self.done["configure"] = None

    def forget(self, capture: str) -> None:
        """Commit none of this capture's stages, and plan again: params.yaml has been rolled back."""
        self.done = {address: None for address in self.done if address.partition("@")[2] != capture}
        self.done.pop("configure", None)
        with suppress(AmpfitError):  # it may list nothing now
            self.configure()

    def prepare(self, captures: Sequence[str]) -> None:
        """Take these captures or data sets as far as their split."""
        workspace, nodes = self.workspace, []
        for name in captures:
            plan = plans.read_plan(workspace.plan("ingest", name), plans.IngestPlan)
            recordings.ingest(workspace, plan, self.on_progress)
            nodes += [Node(stage, (name,)) for stage in plans.listing_of(workspace, name).data_stages[1:]]
        self.run(nodes)
        self.done |= dict.fromkeys(Node("ingest", (name,)).address(workspace) for name in captures)

    def run(self, nodes: Sequence[Node]) -> None:
        """Run the nodes that are out of date, in this order."""
        workspace, ran = self.workspace, list[Node]()
        stale: list[Node] = []  # known without asking DVC, which is slow
        for node in nodes:
            if not all(map(Path.exists, node.outputs(workspace))) or any(map(node.follows, stale)):
                stale.append(node)
        unsure = [node for node in nodes if node not in stale]
        changed = dvc.changed_stages(workspace.root, [node.address(workspace) for node in unsure])
        for node in nodes:
            if node in unsure and node.address(workspace) not in changed and not any(map(node.follows, ran)):
                continue
            self.done.pop(node.address(workspace), None)
            if not (node.stage == "train" and self._is_trained(*node.names)):
                for output in node.outputs(workspace):
                    remove(output)
                run_stage(workspace, node.stage, node.names, self.on_progress)
            ran.append(node)
            self.done[node.address(workspace)] = None

    def finish(self) -> None:
        """What the `summary` stage does, but for printing."""
        publish_and_log(self.workspace, self.on_progress)
        archive.write_listening(self.workspace)
        if all(self.workspace.built(name).exists() for name in ("reports", "survey", "archive/recordings")):
            self.done["summary"] = None

    def _is_trained(self, capture: str, model: str) -> bool:
        """Whether this run is already in build/, models/ or earlier/. If so, it is copied into build/."""
        workspace, built = self.workspace, self.workspace.run_folders(capture, model)
        plan = plans.read_plan(workspace.plan("train", capture, model), plans.TrainPlan)
        key = plan.key(records.data_hash(workspace, capture))
        kept = map(RunFolders.inside, sorted((workspace.earlier / capture).glob(f"*_{model}*/")))
        for folders in (built, workspace.published(capture, model), *kept):
            if records.is_trained(folders, key) and records.stored_info(folders)["model"] == model:
                for name in () if folders == built else ("model", "training"):
                    remove(getattr(built, name))
                    shutil.copytree(getattr(folders, name), getattr(built, name))
                return True
        return False


@contextmanager
def open_graph(workspace: Workspace, on_progress: OnProgress) -> Iterator[Graph]:
    """The caller holds the workspace's lock. What has run is committed, even if a later stage fails."""
    dvc.repair(workspace, on_progress)
    graph = Graph(workspace, on_progress)
    try:
        yield graph
    finally:
        dvc.commit(workspace.root, list(graph.done))


def publish_and_log(workspace: Workspace, on_progress: OnProgress) -> bool:
    """Bring the folders that people use, and MLflow, up to date. False if MLflow could not be reached."""
    publish(workspace, on_progress)
    log_runs(workspace, tracker := Tracker(workspace.home, on_progress=on_progress), on_progress)
    return not tracker.failed


def refresh_reports(workspace: Workspace, on_progress: OnProgress) -> None:
    """Carry new answers into the reports, MLflow and DVC's archive. Nothing is trained."""
    with exclusive(workspace.root, on_progress), open_graph(workspace, on_progress) as graph:
        if finished := dict.fromkeys(run.info.capture for run in records.graph_runs(workspace)):
            graph.configure()
            graph.run(
                [
                    *(
                        Node("report", (name,))
                        for name in finished
                        if workspace.plan("report", name).exists()
                    ),
                    Node("archive"),
                ]
            )
        graph.finish()


def model_nodes(workspace: Workspace, capture: str, models: Sequence[str]) -> list[Node]:
    """Each model's stages from training on, and then the capture's report."""
    stages = plans.listing_of(workspace, capture).model_stages
    return [*(Node(stage, (capture, m)) for m in models for stage in stages), Node("report", (capture,))]
