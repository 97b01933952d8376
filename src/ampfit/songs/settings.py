"""The instrument to pick out of a song, the networks that do it, and the rendering of songs to train on."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ampfit.config.base import Settings

Pitch = Annotated[int, Field(ge=21, le=96)]
Program = Annotated[int, Field(ge=0, le=127)]
Channels = Annotated[int, Field(ge=1, le=512)]
OptionalChannels = Annotated[int, Field(ge=0, le=512)]
Dilations = Annotated[tuple[Annotated[int, Field(ge=1, le=16)], ...], Field(max_length=12)]
Speed = Annotated[float, Field(ge=0.1, le=4)]
InputStem = Literal["mix", "part", "separated"]  # what a transcriber can be given


class InstrumentSettings(Settings):
    """The range is in MIDI numbers, as it sounds. `programs` are General MIDI's, counted from 0."""

    name: str = "bass"
    lowest: Pitch = 21
    highest: Pitch = 67
    voices: Annotated[int, Field(ge=1, le=16)] = 1  # notes at a time
    programs: Annotated[tuple[Program, ...], Field(min_length=1)] = tuple(range(32, 40))

    @property
    def pitch_count(self) -> int:
        return self.highest - self.lowest + 1

    @property
    def is_bass(self) -> bool:
        return self.voices == 1 and self.lowest < 33

    @model_validator(mode="after")
    def _spans_an_octave(self) -> Self:
        if self.pitch_count < 12:
            raise ValueError("the range is under an octave. Lower `lowest` or raise `highest`")
        return self


BASS = InstrumentSettings()
GUITAR = InstrumentSettings(name="guitar", lowest=38, highest=88, voices=6, programs=tuple(range(24, 31)))


def _named(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    for instrument in (BASS, GUITAR):
        if value == instrument.name:
            return instrument
    raise ValueError(f"there is no instrument {value!r:.60}. Choose bass or guitar, or give its range")


Instrument = Annotated[InstrumentSettings, BeforeValidator(_named)]


class RenderSettings(Settings):
    """Each of a file's `takes` is an excerpt. Unless it is `varied`, it is played as written."""

    soundfonts: Annotated[tuple[str, ...], Field(min_length=1)]
    seconds: Annotated[float, Field(ge=1, le=1200)] | None = 30.0  # None: the whole song
    takes: Annotated[int, Field(ge=1, le=1000)] = 1
    varied: bool = True
    style: Literal["plain", "grooving", "strummed", "riffing"] = "plain"  # of a varied take
    speeds: tuple[Speed, Speed] = (0.7, 1.15)  # the range of a varied take's tempo, over the file's
    sample_rate: Annotated[int, Field(ge=8000, le=96_000)] = 22_050
    seed: Annotated[int, Field(ge=0)] = 0


class HarmonicSettings(Settings):
    """A transcriber that weighs the harmonics of each pitch, with a slower path for the context."""

    family: Literal["harmonic"] = "harmonic"
    instrument: Instrument = BASS
    hears: InputStem = "mix"
    augment: bool = True
    stereo: bool = False  # whether it hears where each sound is
    presence: bool = False  # whether it judges that the instrument is there, apart from which notes it plays
    channels: Channels = 24
    context_channels: Channels = 40
    attention_channels: OptionalChannels = 0  # of blocks that compare each moment with the seconds around it
    dilations: Dilations = (1, 2, 4, 8, 1)


class DeepSalienceSettings(Settings):
    """Castellón's transcriber. It has six octaves from C1, of which the instrument's range is decoded."""

    family: Literal["deep_salience"] = "deep_salience"
    instrument: Instrument = BASS
    hears: InputStem = "part"
    augment: bool = True
    filters: tuple[Channels, Channels, Channels, Channels, Channels] = (128, 64, 64, 64, 8)

    @property
    def stereo(self) -> bool:
        return False


class MaskSettings(Settings):
    """A separator. Its `guide` is a transcriber, which tells it where the harmonics are."""

    family: Literal["mask"] = "mask"
    guide: HarmonicSettings = HarmonicSettings()
    augment: bool = True
    channels: Channels = 24
    context_channels: Channels = 40
    attack_channels: OptionalChannels = 0  # of a path that reads short windows
    low_channels: OptionalChannels = 0  # of a deeper path, with attention, below 440 Hz
    dilations: Dilations = (1, 2, 4, 1)
    speeds: Annotated[tuple[Speed, ...], Field(min_length=1, max_length=8)] = (1.0,)  # a pass at each

    @property
    def instrument(self) -> InstrumentSettings:
        return self.guide.instrument

    @property
    def stereo(self) -> bool:
        return self.guide.stereo


TranscriberSettings = Annotated[HarmonicSettings | DeepSalienceSettings, Field(discriminator="family")]
SongNetworkSettings = Annotated[
    HarmonicSettings | DeepSalienceSettings | MaskSettings, Field(discriminator="family")
]
