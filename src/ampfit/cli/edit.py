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
from ampfit.workspace.shelf import find_item, set_gear


def command(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE... [gear.KEY=VALUE...]",
            help=f"Any .nam files, or captures on the shelf. {GEAR_HELP} An empty value clears one.",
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
    items = {each: find_item(workspace, each) for each in names}
    imports = {item.name: item.file for item in items.values() if item.kind == "import"}
    files, captures = [imports.get(str(path)) or path for path in files], items.keys() - imports.keys()
    if captures and (name is not None or out):
        raise ConfigError("--name and --out are for a file. `ampfit rename` renames a capture.")

    def stated(path: Path) -> dict[str, Any]:
        return find_item(workspace, str(path)).gear if str(path) in captures else edit(path)

    # All are read first, so that a wrong path changes none.
    for file, before in [(file, stated(file)) for file in files]:
        if str(file) not in captures:
            edit(file, name=name, gear=gear, out=out)
        elif gear:
            with Terminal() as terminal:
                set_gear(workspace, str(file), gear, terminal)
        after = edit(out) if out else stated(file)
        rows = []
        for key in after | before:
            now, was = (str(each.get(key, "none")) for each in (after, before))
            rows.append([key if key == "name" else f"gear.{key}", now + f"  (was: {was})" * (was != now)])
        print(one_line(str(out or file)))
        print("\n".join(f"  {line}" for line in (text_table(rows) or "It has no name or notes.").split("\n")))
