"""`ampfit survey`: host the listening test, and analyse its answers."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.config.shell import matching
from ampfit.listening.answers import store
from ampfit.listening.key import KEYS_FOLDER, load_key
from ampfit.listening.server import SurveyServer
from ampfit.listening.statistics.analysis import analyse as analyse_responses
from ampfit.listening.statistics.outcomes import Results
from ampfit.listening.statistics.results import RESULTS_FILE, save_results
from ampfit.listening.statistics.summary import results_text
from ampfit.terminal import Terminal
from ampfit.workspace.graph import refresh_reports
from ampfit.workspace.layout import is_workspace
from ampfit.workspace.migration import open_workspace
from ampfit.workspace.publish import publish

app = typer.Typer(no_args_is_help=True, help="Host the blind listening test, and analyse its answers.")


@app.command()
def serve(
    workspace: WorkspaceOption = HERE,
    host: Annotated[str, typer.Option(help="0.0.0.0 lets other machines in.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
) -> None:
    """Host survey/package/, and store the answers in listening/answers/."""
    _open(workspace)
    server = SurveyServer(workspace, host, port, lambda progress: typer.echo(progress.message))
    with server, suppress(KeyboardInterrupt):
        typer.echo(f"Package {server.package} is at {server.url} (Ctrl-C stops).")
        if host in ("0.0.0.0", "::"):
            typer.echo(
                f"Anyone who can reach this machine can answer: give them its address in place of {host}."
            )
        typer.echo(f"Answers go to {server.folder}. `ampfit survey analyse` reads them.")
        server.serve_forever()


@app.command()
def analyse(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Answer files, webMUSHRA's CSV, Forms exports, or folders of them, to add."),
    ] = None,
    workspace: WorkspaceOption = HERE,
    package: Annotated[
        str | None, typer.Option(metavar="ID", help="The package answered by files that do not name one.")
    ] = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Analyse only the given files, and store nothing.")
    ] = False,
) -> None:
    """Analyse every answer so far, and add the results to the reports and the models' runs."""
    if not workspace.is_dir():
        raise typer.BadParameter(f"{workspace} is not a folder.", param_hint="--workspace")
    _open(workspace)
    package = load_key(workspace, package.strip("[] ").lower()).package if package else None
    read = store.read_files(matching(files or []), workspace, package)
    for file in read:
        typer.echo(store.describe(file))
    if not preview:
        for file in read:
            store.store_file(file, workspace)
    collected = store.collect(read if preview and files else store.stored_files(workspace, package))

    results = Results(packages=())
    if collected.responses:
        results = analyse_responses(collected.responses, workspace)
        typer.echo("\n" * bool(read) + results_text(results) + "\n")
    elif (workspace / KEYS_FOLDER).is_dir():
        typer.echo("No answers yet. Run `ampfit survey serve`, or name the files that listeners sent you.")
    else:
        typer.echo("No answers yet, and no listening test has been built here. `dvc repro` builds one.")
    for note in collected.notes:
        typer.echo(f"Note: {note}")

    if not preview and (results.packages or (workspace / RESULTS_FILE).exists()):
        save_results(results, workspace)
        typer.echo(f"Saved {workspace / RESULTS_FILE}. Back up the keys and answers, as `dvc push` does.")
        if is_workspace(workspace):
            with Terminal() as terminal:
                refresh_reports(open_workspace(workspace, terminal), terminal)


def _open(folder: Path) -> None:
    """After `dvc pull`, the package and its keys are only in build/. The folder need not be a workspace."""
    if is_workspace(folder):
        workspace = open_workspace(folder, Terminal())
        if not (workspace.root / "survey").exists():
            publish(workspace, Terminal())
