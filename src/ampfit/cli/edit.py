"""`ampfit edit`"""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.api.editing import edit
from ampfit.cli.gear import GEAR_HELP, Author, paths_and_gear
from ampfit.errors import ConfigError
from ampfit.tables import one_line, text_table


def command(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE... [gear.KEY=VALUE...]",
            help=f"Any .nam files. {GEAR_HELP} An empty value clears one.",
        ),
    ],
    name: Annotated[str | None, typer.Option(help="The name that players show.")] = None,
    author: Author = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a new file, and leave this one as it is.")
    ] = None,
) -> None:
    """Show or change the name, author, gear and calibration in a .nam file. Its sound stays the same."""
    files, gear = paths_and_gear(words, author)
    if not files:
        raise ConfigError("Name the .nam file to edit.")
    if len(files) > 1 and (name or out):
        raise ConfigError("--name and --out are for one file. `ampfit pack` names many, from a pattern.")
    # All are read first, so that a wrong path changes none.
    for file, before in [(file, edit(file)) for file in files]:
        after = edit(file, name=name, gear=gear, out=out)
        rows = []
        for key in after | before:
            now, was = (str(each.get(key, "none")) for each in (after, before))
            rows.append([key if key == "name" else f"gear.{key}", now + f"  (was: {was})" * (was != now)])
        print(one_line(str(out or file)))
        print("\n".join(f"  {line}" for line in (text_table(rows) or "It has no name or notes.").split("\n")))
