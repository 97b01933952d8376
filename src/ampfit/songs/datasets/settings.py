"""A data set of songs, as params.yaml lists it, and the trained models that can be scored beside new ones."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ampfit.config.base import Settings
from ampfit.songs.settings import BASS, DeepSalienceSettings, HarmonicSettings, Instrument, MaskSettings

SHIPPED, DEMUCS = "shipped", "demucs:"  # beside a model's folder, these name weights

Place = Annotated[str, Field(min_length=1)]
Places = Annotated[tuple[Place, ...], BeforeValidator(lambda one: [one] if isinstance(one, str) else one)]
Kind = Literal["slakh", "recorded", "rendered", "composed"]

_OWN_KEYS: dict[Kind, set[str]] = {
    "slakh": {"slakh", "slakh_parts", "transpose"},
    "recorded": {"audio", "stems", "midi", "transpose"},
    "rendered": {"soundfont", "midi", "takes", "varied"},
    "composed": {"composed"},
}


class DatasetSettings(Settings):
    slakh: Place | None = None  # a folder in Slakh's layout
    audio: Place | None = None  # a folder of mixes
    stems: Place | None = None  # a folder of the instrument alone
    midi: Place | None = None  # a folder of their notes, or of songs to render; None: beside the audio
    soundfont: Places = ()
    composed: Annotated[int, Field(ge=3, le=100_000)] | None = None  # so many songs of ampfit's own
    instrument: Instrument = BASS
    transpose: Annotated[int, Field(ge=-24, le=24)] | None = None  # semitones from the MIDI to the sound
    most_songs: Annotated[int, Field(ge=3)] | None = None
    seconds: Annotated[float, Field(ge=2, le=1200)] | None = None  # of each song; None: all of it
    sample_rate: Annotated[int, Field(ge=8000, le=96_000)] = 22_050
    takes: Annotated[int, Field(ge=1, le=1000)] = 1
    varied: bool = False
    slakh_parts: bool = False  # its own train, validation and test folders
    seed: Annotated[int, Field(ge=0)] = 0
    # It belongs to a later stage's plan, so that a change does not read the songs again.
    separator: Place | None = Field(default=SHIPPED, exclude=True)

    @property
    def kind(self) -> Kind:
        if self.slakh or self.composed:
            return "slakh" if self.slakh else "composed"
        return "recorded" if self.audio or self.stems else "rendered"

    @property
    def places(self) -> list[str]:
        return [place for place in (self.slakh, self.audio, self.stems, self.midi, *self.soundfont) if place]

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.kind == "rendered" and not (self.midi and self.soundfont):
            raise ValueError(
                "say where its songs come from: `slakh`, `audio` or `stems` (with their MIDI), "
                "`midi` with a `soundfont`, or `composed`"
            )
        others = set[str]().union(*_OWN_KEYS.values()) - _OWN_KEYS[self.kind]
        for key in sorted(others):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"'{key}' has no meaning for {self.kind} songs. Remove it")
        return self


class PretrainedTranscriberSettings(Settings):
    family: Literal["pretrained_transcriber"] = "pretrained_transcriber"
    weights: Place = SHIPPED


class PretrainedSeparatorSettings(Settings):
    family: Literal["pretrained_separator"] = "pretrained_separator"
    weights: Place = SHIPPED


Transcriber = HarmonicSettings | DeepSalienceSettings | PretrainedTranscriberSettings
Separator = MaskSettings | PretrainedSeparatorSettings
SongModelSettings = Transcriber | Separator
