"""`ampfit pack`"""

from pathlib import Path
from typing import Annotated

import typer

from ampfit.cli.gear import GEAR_HELP, Author, paths_and_gear
from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.cli.playing import Effort, TrustCode, named_values
from ampfit.terminal import Terminal
from ampfit.workspace.packs import pack


def command(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE... [gear.KEY=VALUE...]",
            help=f"Names on the shelf, model files or model folders. {GEAR_HELP}",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the files and their sheet go.")],
    pattern: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT",
            help='For the names, such as "JCM800 Gain {gain}". It may use any knob, and {name}, {setting}, '
            "{number}, {make}, {model} and {author}. By default the source's name and the setting.",
        ),
    ] = None,
    knobs: Annotated[
        list[str] | None,
        typer.Option(
            "--knob", metavar="NAME=VALUES", help="As in gain=2,5,8: a file for every combination of values."
        ),
    ] = None,
    settings: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="A file for every row of this CSV or Excel file. It has a column for each knob, and may "
            "name the settings in a column 'name'.",
        ),
    ] = None,
    match_loudness: Annotated[
        bool, typer.Option("--match-loudness", help="Make all equally loud, by their output gain alone.")
    ] = False,
    container: Annotated[
        bool,
        typer.Option(
            "--container", help="Give every model both of A2's sizes in one file. A missing size is baked."
        ),
    ] = False,
    author: Author = None,
    dry: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Dry playing to bake on, and to match loudness with.")
    ] = None,
    effort: Effort = 1.0,
    workspace: WorkspaceOption = HERE,
    trust_code: TrustCode = False,
) -> None:
    """Turn captures, model files or a list of knob settings into a folder that is ready to share."""
    sources, gear = paths_and_gear(words, author)
    with Terminal() as on_progress:
        made = pack(
            sources,
            out,
            pattern=pattern,
            knobs=named_values(knobs),
            settings=settings,
            match_loudness=match_loudness,
            container=container,
            gear=gear,
            dry=dry,
            effort=effort,
            workspace=workspace,
            trust_code=trust_code,
            on_progress=on_progress,
        )
    print("\n".join(made.lines()))
