"""What a file that was made from other files says about them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ampfit.config.export import GearSettings, GearType
from ampfit.formats.metadata import stated_gear

_PARTS_OF: dict[GearType, set[str]] = {
    "amp": {"amp"},
    "pedal": {"pedal"},
    "preamp": {"preamp"},
    "studio": {"studio"},
    "pedal_amp": {"pedal", "amp"},
    "amp_cab": {"amp", "cab"},
    "amp_pedal_cab": {"amp", "pedal", "cab"},
}
_DEEPEST = 8  # of sources within sources


@dataclass(frozen=True)
class Source:
    """A file's name and metadata, and the setting of its knobs in words."""

    name: str
    metadata: Mapping[str, Any]
    setting: str = ""
    is_response: bool = False


def credits_of(sources: Iterable[Source]) -> list[dict[str, Any]]:
    """Every text of each source's metadata, such as its author and licence, and its own sources."""
    return [
        _texts(each.metadata) | {"file": each.name} | ({"setting": each.setting} if each.setting else {})
        for each in sources
    ]


def _texts(metadata: Mapping[str, Any], depth: int = 0) -> dict[str, Any]:
    texts: dict[str, Any] = {key: value for key, value in metadata.items() if isinstance(value, str)}
    if isinstance(sources := metadata.get("sources"), list) and depth < _DEEPEST:
        texts["sources"] = [_texts(each, depth + 1) for each in sources if isinstance(each, dict)]
    return texts


def joined_gear(sources: Sequence[Source], is_blend: bool) -> GearSettings:
    """The rig takes the first model's input level. Its output has a level only if one model ends it."""
    models = [stated_gear(each.metadata) for each in sources if not each.is_response] or [GearSettings()]

    def joined(texts: Iterable[str | None], joint: str = " + ") -> str | None:
        return joint.join(dict.fromkeys(filter(None, texts))) or None

    parts = {part for gear in models for part in (_PARTS_OF[gear.type] if gear.type else {"unknown"})}
    parts |= {"cab"} if sources[-1].is_response else set()
    tones = {gear.tone for gear in models}
    return GearSettings(
        make=joined(gear.make for gear in models),
        model=joined(gear.model for gear in models),
        type=next((name for name, own in _PARTS_OF.items() if own == parts), None),
        tone=tones.pop() if len(tones) == 1 else None,
        knobs=joined([*(each.setting for each in sources), *(gear.knobs for gear in models)], "; "),
        notes=joined((gear.notes for gear in models), "; "),
        modeled_by=joined((stated_gear(each.metadata).modeled_by for each in sources), ", "),
        input_level_dbu=models[0].input_level_dbu,
        output_level_dbu=None if is_blend or sources[-1].is_response else models[-1].output_level_dbu,
    )
