"""DVC's side of a move: stages that were up to date are committed under their new names, and not run."""

from pathlib import Path

from ampfit.errors import AmpfitError, ConfigError
from ampfit.files import remove, write_text
from ampfit.progress import OnProgress, Progress
from ampfit.workspace import dvc, records
from ampfit.workspace.fingerprints import value_fingerprint
from ampfit.workspace.graph import Graph, Node, open_graph
from ampfit.workspace.layout import Workspace
from ampfit.workspace.lock import dvc_processes
from ampfit.workspace.moving.job import Move
from ampfit.workspace.params import read_params
from ampfit.workspace.publish import publisher
from ampfit.workspace.tasks import LISTINGS


def note_fresh_stages(workspace: Workspace, job: Move) -> None:
    """The notes move with the outputs. With them, a stage is known to be up to date under any name."""
    root, locked = workspace.root, dvc.locked_stages(workspace.root)
    nodes = [node for node in _nodes(workspace, job, job.name) if node.address(workspace) in locked]
    outputs = [root / out["path"] for node in nodes for out in locked[node.address(workspace)]["outs"]]
    dvc.restore(root, outputs)
    if any(path.name == "run.json" and not path.exists() for path in outputs):
        raise ConfigError(
            f"What was trained for '{job.name}' is not here. Run `dvc pull` or `dvc repro` first."
        )
    changed = dvc.changed_stages(root, [node.address(workspace) for node in nodes])
    for node in nodes:
        is_fresh = node.address(workspace) not in changed
        write_text(_fresh_note(workspace, node), _inputs(workspace, node) * is_fresh)


def tell_dvc(workspace: Workspace, job: Move, on_progress: OnProgress) -> None:
    def is_moved(output: str) -> bool:
        _, folder, *names = output.removesuffix(".json").split("/")
        name = names[job.kind == "model" :][:1]
        return folder != "archive" and name in ([job.name], [job.new_name])

    locked = dvc.locked_stages(workspace.root).items()
    outputs = {name: stage["outs"][0]["path"] for name, stage in locked if "@" in name and stage["outs"]}
    dvc.forget(workspace.root, [n for n, path in outputs.items() if path[:6] == "build/" and is_moved(path)])
    if not read_params(workspace.params).data:
        return
    with open_graph(workspace, on_progress) as graph:
        graph.configure()
        if dvc_processes(workspace.root):  # this is its first stage, whose output DVC commits itself
            del graph.done["configure"]
        for node in _nodes(workspace, job, job.new_name):
            note = _fresh_note(workspace, node)
            if note.exists() and note.read_text(encoding="utf-8") == _inputs(workspace, node):
                graph.done[node.address(workspace)] = None
        cells = workspace.configured()
        runs = [cell for cell in cells if cell[job.kind == "model"] == job.new_name]
        try:
            renew_files(graph, runs, list(dict(cells if job.kind == "model" else runs)))
            _withdraw_old_exports(workspace, runs, on_progress)
            if workspace.built("survey").exists():
                remove(workspace.built("survey"))
                graph.run([Node("survey")])
        except AmpfitError as error:  # the move itself is done, and must not hold up other commands
            on_progress(Progress("", f"{error} `dvc repro` writes the remaining files.", is_warning=True))
        graph.finish()


def drop_fresh_notes(workspace: Workspace, job: Move) -> None:
    for node in _nodes(workspace, job, job.new_name):
        remove(_fresh_note(workspace, node))


def renew_files(graph: Graph, runs: list[tuple[str, str]], captures: list[str]) -> None:
    """Export these runs and write these captures' reports again, where they are finished."""
    workspace, finished = graph.workspace, records.graph_runs(graph.workspace)
    cells = [(run.info.capture, run.info.model) for run in finished]
    nodes = [
        Node("export", cell) for cell in runs if cell in cells and workspace.plan("export", *cell).exists()
    ]
    nodes += [Node("report", (name,)) for name in captures if name in dict(cells)]
    for node in nodes:
        for output in node.outputs(workspace):
            remove(output)  # so that DVC need not be asked, which it cannot be during one of its stages
    graph.run(nodes)


def _nodes(workspace: Workspace, job: Move, name: str) -> list[Node]:
    """The configured stages of the capture or the model, as far as its scores."""
    cells = [cell for cell in workspace.configured() if cell[job.kind == "model"] == name]
    nodes = [Node(stage, cell) for cell in cells for stage in ("train", "evaluate")]
    data_stages = LISTINGS[job.listing].data_stages if job.kind == "capture" and cells else ()
    return [*(Node(stage, (name,)) for stage in data_stages), *nodes]


def _fresh_note(workspace: Workspace, node: Node) -> Path:
    return workspace.private("fresh", *node.names, f"{node.stage}.txt")


def _inputs(workspace: Workspace, node: Node) -> str:
    """A fingerprint of what decides the stage's outputs, apart from names."""
    lines = workspace.plan(node.stage, *node.names).read_text(encoding="utf-8").splitlines()
    plan = [line for line in lines if not line.startswith(("capture:", "name:"))]
    return value_fingerprint([plan, records.data_hash(workspace, node.names[0])])


def _withdraw_old_exports(workspace: Workspace, runs: list[tuple[str, str]], on_progress: OnProgress) -> None:
    """Those that ampfit published under the old name, and that the user has not edited."""
    with publisher(workspace, on_progress) as published:
        for cell in runs:
            if records.is_exported(built := workspace.run_folders(*cell)):
                for file in list(workspace.published(*cell).exports.glob("*")):
                    if not (built.exports / file.name.replace(".new.", ".")).exists():
                        published.withdraw(file)
