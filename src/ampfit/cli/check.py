"""`ampfit check`: is this capture usable, and what is its latency?"""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ampfit.cli.options import KnobsOption, SettingsOption, recordings_and_overrides
from ampfit.errors import AudioError, ConfigError

if TYPE_CHECKING:
    from ampfit.capture.checks.verdict import CheckSettings, Verdict
    from ampfit.capture.pairing import Pair, Pairing
    from ampfit.config.capture import IngestSettings

_COLOURS = {"error": "red", "warning": "yellow", "note": "cyan"}


def command(
    dry: Annotated[
        str | None, typer.Argument(help="What went into the device: a file, a folder or a glob.")
    ] = None,
    wet: Annotated[
        str | None,
        typer.Argument(help="What came out of it. Several files for one dry file are checked in turn."),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Argument(help="Settings of ingest, align and split, as for `fit`: ingest.wet_channel=2."),
    ] = None,
    settings: SettingsOption = None,
    knobs: KnobsOption = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Check that a recording is fit to train on, and measure its latency."""
    from ampfit.capture.checks.verdict import check
    from ampfit.capture.findings import raise_on_error
    from ampfit.capture.knobs.takes import find_pairing, understood
    from ampfit.capture.pairing import Pairing, find_reamps, skipped_findings

    signals, overrides = recordings_and_overrides(dry, wet, overrides, settings, knobs)
    chosen, pairing, reamps = _settings(overrides), Pairing([], []), []
    with suppress(AudioError):  # the check tells of it
        if signals.has_knobs:
            pairing = find_pairing(signals, Path())
        else:
            reamps = find_reamps(str(dry), str(wet), Path())
    if reamps:
        for item in skipped_findings([str(dry), str(wet)], Path()):
            typer.echo(item.message, err=True)
        return _check_each(reamps, chosen, as_json)
    if (takes := pairing.pairs) and signals.knobs and not as_json:
        print(understood(pairing), end="\n\n")
    verdict = check(signals, Path(), chosen)
    if as_json:
        of_knobs = {"settings": {take.name: take.setting for take in takes}, "left_out": verdict.left_out}
        print(json.dumps(_as_json(verdict) | (of_knobs if takes else {}), indent=2))
        raise_on_error(verdict.findings)
    elif not _print_verdict(verdict, pairing):
        raise typer.Exit(2)


def run_check(dry: str, wet: str, ingest: "IngestSettings | None" = None) -> bool:
    """Run the check and print it. True if the capture is usable."""
    from ampfit.capture.checks.verdict import CheckSettings, check
    from ampfit.config.project import Signals

    settings = CheckSettings(ingest=ingest) if ingest else CheckSettings()
    return _print_verdict(check(Signals(dry=dry, wet=wet), Path(), settings))


def _check_each(reamps: list["Pair"], settings: "CheckSettings", as_json: bool) -> None:
    """Each is a capture of its own, as for `fit`."""
    from ampfit.capture.checks.verdict import check
    from ampfit.config.project import Signals

    results, unusable = [], []
    for number, pair in enumerate(reamps, 1):
        verdict = check(Signals(dry=str(pair.dry), wet=str(pair.wet)), Path(), settings)
        results.append({"wet": str(pair.wet), **_as_json(verdict)})
        unusable += [] if verdict.usable else [str(pair.wet)]
        if not as_json:
            print(f"{number} of {len(reamps)}: {pair.wet}")
            _print_verdict(verdict)
            print()
    if as_json:
        print(json.dumps({"captures": results}, indent=2))
    if unusable:
        raise AudioError(
            f"{len(unusable)} of {len(reamps)} files cannot be trained on yet: {', '.join(unusable)}."
        )
    if not as_json:
        print(f"All {len(reamps)} files can be trained on.")


def _as_json(verdict: "Verdict") -> dict[str, Any]:
    keys = ("sample_rate", "seconds", "latency_samples", "repeatability_esr", "findings")
    return {key: asdict(verdict)[key] for key in keys}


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


def _print_verdict(verdict: "Verdict", pairing: "Pairing | None" = None) -> bool:
    """Errors go to stderr, and all else to stdout."""
    from rich.console import Console
    from rich.text import Text

    out, errors = (
        Console(stderr=stderr, highlight=False, markup=False, emoji=False) for stderr in (False, True)
    )
    if summary := _summary(verdict, pairing):
        out.print(summary, end="\n\n", soft_wrap=True)
    for item in verdict.findings:
        console = errors if item.severity == "error" else out
        heading = (f"{item.severity.capitalize()} ({item.code}): ", f"bold {_COLOURS[item.severity]}")
        console.print(Text.assemble(heading, item.message), end="\n\n", soft_wrap=not console.is_terminal)
    out.print(_conclusion(verdict), style="bold", soft_wrap=True)
    return verdict.usable


def _summary(verdict: "Verdict", pairing: "Pairing | None") -> str:
    from ampfit.capture.findings import clock
    from ampfit.config.knobs import described, listed

    if verdict.sample_rate is None or verdict.seconds is None:
        return ""
    takes = "1 take" if verdict.takes == 1 else f"{verdict.takes} takes"
    lines = [f"Recording: {takes}, {clock(verdict.seconds)} long, at {verdict.sample_rate:,} Hz."]
    if pairing and pairing.knobs:
        count = len({tuple(take.setting.values()) for take in pairing.pairs})
        lines.append(f"Knobs:     {count} settings of {listed(pairing.knobs)}.")
        if left_out := "; ".join(described(setting, pairing.knobs) for setting in verdict.left_out):
            lines.append(f"Left out:  {left_out}. Models are only tested there.")
    if (latency := verdict.latency_samples) is not None:
        milliseconds = abs(latency) / verdict.sample_rate * 1000
        lines.append(
            f"Latency:   {latency} samples. ampfit moves the wet signal {milliseconds:,.2f} ms "
            f"{'earlier' if latency > 0 else 'later'} to line the two up."
            if latency
            else "Latency:   0 samples. The two signals already line up."
        )
    if (esr := verdict.repeatability_esr) is not None:
        lines.append(f"Rig:       repeatability ESR {esr:.2g}, between two recordings of one passage.")
    return "\n".join(lines)


def _conclusion(verdict: "Verdict") -> str:
    if not verdict.usable:
        return "This capture cannot be trained on yet."
    if any(item.severity == "warning" for item in verdict.findings):
        return "You can train on this capture, but read the warnings first."
    return "This capture is ready to train on."
