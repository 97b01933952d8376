"""`ampfit check`: is this capture usable, and what is its latency?"""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from ampfit.api.fitting import check
from ampfit.capture.check import Checked
from ampfit.capture.findings import clock, raise_on_error
from ampfit.capture.knobs.takes import find_pairing, settings_text
from ampfit.capture.pairing import Pair, Pairing, find_reamps, skipped_findings
from ampfit.cli.options import KnobsOption, SettingsOption, recordings_and_overrides
from ampfit.config.knobs import described, listed
from ampfit.config.overrides import key_of
from ampfit.errors import AudioError, ConfigError
from ampfit.text import counted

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
    signals, overrides = recordings_and_overrides(dry, wet, overrides, settings, knobs)
    pairing, reamps = Pairing([], []), []
    _refuse_paths(overrides)
    with suppress(AudioError):  # the check reports it as a finding
        if signals.has_knobs:
            pairing = find_pairing(signals, Path())
        else:
            reamps = find_reamps(str(dry), str(wet), Path())
    if reamps:
        for item in skipped_findings([str(dry), str(wet)], Path()):
            typer.echo(item.message, err=True)
        return _check_each(reamps, overrides, as_json)
    if (takes := pairing.pairs) and signals.knobs and not as_json:
        print(settings_text(pairing), end="\n\n")
    checked = check(
        signals.dry, signals.wet, settings=signals.settings, knobs=signals.knobs, overrides=overrides
    )
    if as_json:
        of_knobs = {"settings": {take.name: take.setting for take in takes}, "left_out": checked.left_out}
        print(json.dumps(_as_json(checked) | (of_knobs if takes else {}), indent=2))
        raise_on_error(checked.findings)
    elif not print_check(checked, pairing):
        raise typer.Exit(2)


def _check_each(reamps: list[Pair], overrides: list[str], as_json: bool) -> None:
    """Each is a capture of its own, as for `fit`."""
    results, unusable = [], []
    for number, pair in enumerate(reamps, 1):
        checked = check(pair.dry, pair.wet, overrides=overrides)
        results.append({"wet": str(pair.wet), **_as_json(checked)})
        unusable += [] if checked.usable else [str(pair.wet)]
        if not as_json:
            print(f"{number} of {len(reamps)}: {pair.wet}")
            print_check(checked)
            print()
    if as_json:
        print(json.dumps({"captures": results}, indent=2))
    if unusable:
        raise AudioError(
            f"{len(unusable)} of {len(reamps)} files cannot be trained on yet: {', '.join(unusable)}."
        )
    if not as_json:
        print(f"All {len(reamps)} files can be trained on.")


def _as_json(checked: Checked) -> dict[str, Any]:
    keys = ("sample_rate", "seconds", "latency_samples", "repeatability_esr", "findings")
    return {key: asdict(checked)[key] for key in keys}


def _refuse_paths(overrides: list[str]) -> None:
    for override in overrides:
        if "=" not in override or "." not in key_of(override):
            raise ConfigError(
                f"'{override}' is not a setting such as ingest.wet_channel=2. If it is a file that a "
                "wildcard matched, put the pattern in quotes."
            )


def print_check(checked: Checked, pairing: Pairing | None = None) -> bool:
    """Errors go to stderr, and all else to stdout. Returns whether the capture is usable."""
    out, errors = (
        Console(stderr=stderr, highlight=False, markup=False, emoji=False) for stderr in (False, True)
    )
    if summary := _summary(checked, pairing):
        out.print(summary, end="\n\n", soft_wrap=True)
    for item in checked.findings:
        console = errors if item.severity == "error" else out
        heading = (f"{item.severity.capitalize()} ({item.code}): ", f"bold {_COLOURS[item.severity]}")
        console.print(Text.assemble(heading, item.message), end="\n\n", soft_wrap=not console.is_terminal)
    out.print(_conclusion(checked), style="bold", soft_wrap=True)
    return checked.usable


def _summary(checked: Checked, pairing: Pairing | None) -> str:
    if checked.sample_rate is None or checked.seconds is None:
        return ""
    takes = counted(checked.takes, "take")
    lines = [f"Recording: {takes}, {clock(checked.seconds)} long, at {checked.sample_rate:,} Hz."]
    if pairing and pairing.knobs:
        count = len({tuple(take.setting.values()) for take in pairing.pairs})
        lines.append(f"Knobs:     {count} settings of {listed(pairing.knobs)}.")
        if left_out := "; ".join(described(setting, pairing.knobs) for setting in checked.left_out):
            lines.append(f"Left out:  {left_out}. Models are only tested there.")
    if (latency := checked.latency_samples) is not None:
        milliseconds = abs(latency) / checked.sample_rate * 1000
        lines.append(
            f"Latency:   {latency} samples. ampfit moves the wet signal {milliseconds:,.2f} ms "
            f"{'earlier' if latency > 0 else 'later'} to line the two up."
            if latency
            else "Latency:   0 samples. The two signals already line up."
        )
    if (esr := checked.repeatability_esr) is not None:
        lines.append(f"Rig:       repeatability ESR {esr:.2g}, between two recordings of one passage.")
    return "\n".join(lines)


def _conclusion(checked: Checked) -> str:
    if not checked.usable:
        return "This capture cannot be trained on yet."
    if any(item.severity == "warning" for item in checked.findings):
        return "You can train on this capture, but read the warnings first."
    return "This capture is ready to train on."
