"""`ampfit export` of a model with knobs: one setting, a pack of them, or live knobs."""

import hashlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ampfit.audio.signal import Samples
from ampfit.config.knobs import Knob, Setting, checked_setting, described
from ampfit.errors import ConfigError
from ampfit.formats.knob_export import Baked, KnobExport
from ampfit.formats.knob_inputs import LiveKnobs
from ampfit.formats.write import ExportResult
from ampfit.models.model import Model

LARGEST_PACK = 1000

Bake = Callable[[Setting, str], Baked]  # the text labels its progress


def typed_settings(knobs: Sequence[Knob], typed: Mapping[str, str]) -> list[Setting]:
    """Every combination of the listed values, each once. Knobs that are not named stay out."""
    positions = {position.casefold() for knob in knobs for position in knob.positions}
    lists = [[text] if text.casefold() in positions else text.split(",") for text in typed.values()]
    if (count := math.prod(map(len, lists))) > LARGEST_PACK:
        raise ConfigError(
            f"These values make {count:,} settings, and a pack has {LARGEST_PACK:,} at most. List fewer."
        )
    moving = {knob.name for knob in knobs if knob.width}
    settings: list[Setting] = []
    for values in itertools.product(*lists):
        checked = checked_setting(knobs, dict(zip(typed, values, strict=True)), whole=False)
        if (setting := {name: v for name, v in checked.items() if name in moving}) not in settings:
            settings.append(setting)
    return settings


def baking_digest(dry: Samples | None, effort: float) -> str:
    return f"{effort} {'' if dry is None else hashlib.sha256(dry.tobytes()).hexdigest()}"


def check_live(export: KnobExport, model: Model, fixed: Setting) -> None:
    """Knobs may be left unset only for a player that moves them."""
    if export.is_whole(fixed) or not (misfits := export.live_misfits(fixed)):
        return
    try:
        checked_setting(model.knobs, fixed, how="with --knob")
    except ConfigError as missing:
        if not LiveKnobs(model, fixed).are_inputs:
            raise
        raise ConfigError(f"{missing} They cannot all stay live: {misfits[0].reason}") from None


def baker(model: Model, dry: Samples | None, effort: float) -> Bake:
    def bake(setting: Setting, label: str) -> Baked:
        from ampfit.training import baking

        return baking.bake(model, setting, dry=dry, effort=effort, label=label)

    return bake


def write_pack(
    export: KnobExport, settings: Sequence[Setting], folder: Path, bake: Bake, effort: float
) -> None:
    """Says what it will do, and then each file as it is finished."""
    wanted = [setting for setting in settings if export.needs_baking(setting)]
    unbaked = [setting for setting in wanted if not export.baked_before(setting)]
    if plan := _plan(len(settings), len(wanted) - len(unbaked), len(unbaked), effort):
        print(plan)
    for setting in settings:
        baked = None
        if setting in unbaked:
            count = f" ({unbaked.index(setting) + 1} of {len(unbaked)})" * (len(unbaked) > 1)
            baked = bake(setting, f"baking {described(setting)}{count}")
        result = export.add(setting, baked)
        if len(settings) > 1:
            print("\n".join(f"{folder / file.file}: {file.note}" for file in result.files))
    if len(settings) == 1:
        result = replace(result, files=export.with_plain_names(result.files))
    export.save(result.skipped)
    if len(settings) > 1:
        kinds = (replace(file, file=f"*{Path(file.file).suffix}", note="") for file in result.files)
        result = ExportResult(tuple(kinds), result.skipped)
    print("\n".join(result.lines(folder)))


def _plan(settings: int, done: int, unbaked: int, effort: float) -> str:
    from ampfit.training.baking import SECONDS
    from ampfit.training.progress import duration

    time = duration(max(unbaked * effort * SECONDS, 1))
    if settings == 1:
        return f"Baking takes up to about {time}." if unbaked else "It was baked already." * done
    sentences = {
        f"A pack of {settings} settings.": True,
        f"Baked already: {done}.": done,
        f"Baking {unbaked} takes up to about {time}; Ctrl-C keeps those that are finished.": unbaked,
    }
    return " ".join(sentence for sentence, due in sentences.items() if due)
