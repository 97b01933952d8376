"""`ampfit check`: is this capture usable, and what is its latency?"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ampfit.errors import ConfigError

if TYPE_CHECKING:
    from ampfit.capture.checks.verdict import CheckSettings, Verdict
    from ampfit.config.capture import IngestSettings

_COLOURS = {"error": "red", "warning": "yellow", "note": "cyan"}


def command(
    dry: Annotated[str, typer.Argument(help="What went into the device: a file, a folder or a glob.")],
    wet: Annotated[str, typer.Argument(help="What came out of it: a file, a folder or a glob.")],
    overrides: Annotated[
        list[str] | None,
        typer.Argument(help="Settings of ingest, align and split, as for `fit`: ingest.wet_channel=2."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Check that a recording is fit to train on, and measure its latency."""
    from ampfit.capture.checks.verdict import check
    from ampfit.capture.findings import raise_on_error

    verdict = check(dry, wet, Path(), _settings(overrides or []))
    if as_json:
        keys = ("sample_rate", "seconds", "latency_samples", "findings")
        print(json.dumps({key: asdict(verdict)[key] for key in keys}, indent=2))
        raise_on_error(verdict.findings)
    elif not _print_verdict(verdict):
        raise typer.Exit(2)


def run_check(dry: str, wet: str, ingest: "IngestSettings | None" = None) -> bool:
    """Run the check and print it. True if the capture is usable."""
    from ampfit.capture.checks.verdict import CheckSettings, check

    return _print_verdict(
        check(dry, wet, Path(), CheckSettings(ingest=ingest) if ingest else CheckSettings())
    )


def _settings(overrides: list[str]) -> "CheckSettings":
    from ampfit.capture.checks.verdict import CheckSettings
    from ampfit.config.base import parse
    from ampfit.config.overrides import as_sections, key_of

    for override in overrides:
        if "=" not in override or "." not in key_of(override):
            raise ConfigError(
                f"'{override}' is not a setting such as ingest.wet_channel=2. If it is a file that a "
                "wildcard matched, put the pattern in quotes."
            )
    return parse(CheckSettings, as_sections(overrides), "the command line")


def _print_verdict(verdict: "Verdict") -> bool:
    """Errors go to stderr, and all else to stdout."""
    from rich.console import Console
    from rich.text import Text

    out, errors = (
        Console(stderr=stderr, highlight=False, markup=False, emoji=False) for stderr in (False, True)
    )
    if summary := _summary(verdict):
        out.print(summary, end="\n\n", soft_wrap=True)
    for item in verdict.findings:
        console = errors if item.severity == "error" else out
        heading = (f"{item.severity.capitalize()} ({item.code}): ", f"bold {_COLOURS[item.severity]}")
        console.print(Text.assemble(heading, item.message), end="\n\n", soft_wrap=not console.is_terminal)
    out.print(_conclusion(verdict), style="bold", soft_wrap=True)
    return verdict.usable


def _summary(verdict: "Verdict") -> str:
    from ampfit.capture.findings import clock

    if verdict.sample_rate is None or verdict.seconds is None:
        return ""
    takes = "1 take" if verdict.takes == 1 else f"{verdict.takes} takes"
    lines = [f"Recording: {takes}, {clock(verdict.seconds)} long, at {verdict.sample_rate:,} Hz."]
    if (latency := verdict.latency_samples) is not None:
        milliseconds = abs(latency) / verdict.sample_rate * 1000
        lines.append(
            f"Latency:   {latency} samples. ampfit moves the wet signal {milliseconds:,.2f} ms "
            f"{'earlier' if latency > 0 else 'later'} to line the two up."
            if latency
            else "Latency:   0 samples. The two signals already line up."
        )
    return "\n".join(lines)


def _conclusion(verdict: "Verdict") -> str:
    if not verdict.usable:
        return "This capture cannot be trained on yet."
    if any(item.severity == "warning" for item in verdict.findings):
        return "You can train on this capture, but read the warnings first."
    return "This capture is ready to train on."
