"""`ampfit edit`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ampfit.api.editing import edit
from ampfit.cli.gear import GEAR_HELP, Author, paths_and_gear
from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.errors import ConfigError
from ampfit.tables import one_line, text_table
from ampfit.terminal import Terminal
from ampfit.workspace.shelf import changed_import, find_item, set_gear


def command(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE... [gear.KEY=VALUE...]",
            help=f"Any .nam files, or names on the shelf. {GEAR_HELP} An empty value clears one.",
        ),
    ],
    name: Annotated[str | None, typer.Option(help="The name that players show.")] = None,
    author: Author = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a new file, and leave this one as it is.")
    ] = None,
    workspace: WorkspaceOption = HERE,
) -> None:
    """Show or change the name, author, gear and calibration in a .nam file. Its sound stays the same."""
    files, gear = paths_and_gear(words, author)
    if not files:
        raise ConfigError("Name the .nam file to edit.")
    if len(files) > 1 and (name or out):
        raise ConfigError("--name and --out are for one file. `ampfit pack` names many, from a pattern.")
    names = [str(path) for path in files if not (path.suffix or path.is_file() or path.parent.name)]
    captures = {each for each in names if find_item(workspace, each).kind != "import"}
    if captures and (name is not None or out):
        raise ConfigError("--name and --out are for a file. `ampfit rename` renames a capture.")

    def located(path: Path) -> Path:
        return (find_item(workspace, str(path)).file or path) if str(path) in names else path

    def stated(path: Path) -> dict[str, Any]:
        return find_item(workspace, str(path)).gear if str(path) in captures else edit(located(path))

    # All are read first, so that a wrong path changes none.
    for file, before in [(file, stated(file)) for file in files]:
        if str(file) not in names or out:
            edit(located(file), name=name, gear=gear, out=out)
        elif gear and str(file) in captures:
            with Terminal() as terminal:
                set_gear(workspace, str(file), gear, terminal)
        elif gear or name is not None:
            with Terminal() as terminal, changed_import(workspace, str(file), terminal) as copy:
                edit(copy, name=name, gear=gear)
        after = edit(out) if out else stated(file)
        rows = []
        for key in after | before:
            now, was = (str(each.get(key, "none")) for each in (after, before))
            rows.append([key if key == "name" else f"gear.{key}", now + f"  (was: {was})" * (was != now)])
        print(one_line(str(out or file)))
        print("\n".join(f"  {line}" for line in (text_table(rows) or "It has no name or notes.").split("\n")))
