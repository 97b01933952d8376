"""`ampfit list`"""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from ampfit.cli.options import HERE, WorkspaceOption
from ampfit.folders import shown
from ampfit.report.wording import significant
from ampfit.tables import one_line
from ampfit.workspace.layout import Workspace
from ampfit.workspace.shelf import Item, list_removed, list_shelf


def command(
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[WORD]...", help="Only those with these in a name or a note."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="For programs.")] = False,
    workspace: WorkspaceOption = HERE,
) -> None:
    """List the captures and imported models, each with its verdict and the file to load."""
    # With --json, nothing else may reach stdout.
    items = list_shelf(workspace, " ".join(words or ()), lambda news: typer.echo(news.message, err=True))
    if as_json:
        print(json.dumps([*map(asdict, items)], indent=2, default=str))
        return
    empty = (
        "Nothing has those words." if words else "The shelf is empty. `ampfit fit DRY WET` adds a capture."
    )
    print("\n\n".join(map(_described, items)) or empty)
    if not words and (removed := dict.fromkeys(each.name for each in list_removed(workspace))):
        undo = f"ampfit remove --undo NAME{Workspace.at(workspace).option()}"
        print(f"\nRemoved: {one_line(', '.join(removed))}. `{undo}` brings one back.")


def _described(item: Item) -> str:
    gear = {
        key: str(value).replace("_", " ") if key in ("type", "tone") else value
        for key, value in item.gear.items()
    }
    device = " ".join(gear[key] for key in ("make", "model") if key in gear)
    author = f"by {gear['modeled_by']}" if "modeled_by" in gear else ""
    error = "" if item.esr is None else significant(item.esr)
    if item.kind == "import":
        verdict = "imported" + f"; its file states an ESR of {error}" * bool(error)
    else:
        verdict = item.verdict + f" (ESR {error})" * bool(error)
    lines = [
        f"{item.name}  {item.date[:10]}".strip(),
        ", ".join(filter(None, [device, gear.get("type"), gear.get("tone"), gear.get("knobs"), author])),
        gear.get("notes"),
        verdict,
        shown(item.file) if item.file else item.source and f"{shown(item.source)} (no player's file yet)",
    ]
    return "\n  ".join(one_line(line) for line in lines if line)
