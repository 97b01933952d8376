"""The sound cards that PortAudio finds."""

from dataclasses import dataclass
from typing import Any, Literal

from ampfit.errors import AudioError

Side = Literal["input", "output"]


@dataclass(frozen=True)
class Device:
    """`system` is the driver model, such as ALSA, JACK, WASAPI or Core Audio."""

    index: int
    name: str
    system: str
    inputs: int
    outputs: int
    sample_rate: int

    def jacks(self, side: Side) -> int:
        return self.inputs if side == "input" else self.outputs


def portaudio() -> Any:
    """The sounddevice module, which is an optional dependency."""
    try:
        import sounddevice
    except ImportError as error:
        raise AudioError(
            "Using a sound card needs the sounddevice package: pip install sounddevice. "
            "On Linux, also install PortAudio: sudo apt install libportaudio2."
        ) from error
    except OSError as error:
        raise AudioError(
            "Using a sound card needs the PortAudio library. Install it: sudo apt install libportaudio2 "
            "(Debian, Ubuntu), sudo dnf install portaudio (Fedora) or brew install portaudio (macOS)."
        ) from error
    return sounddevice


def list_devices() -> list[Device]:
    sounddevice = portaudio()
    devices = [
        Device(
            found["index"],
            found["name"],
            sounddevice.query_hostapis(found["hostapi"])["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            round(found["default_samplerate"]),
        )
        for found in sounddevice.query_devices()
    ]
    if not devices:
        raise AudioError("No sound card was found. Plug in the audio interface or start JACK, and try again.")
    return devices


def choose_device(wanted: str | None, side: Side, jack: int, system: str | None = None) -> Device:
    """By number, by a part of its name, or the system's default. `system` decides between namesakes."""
    usable = [device for device in list_devices() if device.jacks(side)]
    matches = _matches(usable, wanted, side)
    matches = [device for device in matches if device.system == system] or matches
    if len(matches) != 1:
        listed = ", ".join(f"{device.index} ({device.name}, {device.system})" for device in matches or usable)
        cause = "fits several devices" if matches else f"is no {side} device"
        remedy = f"Give a number with --device or --output-device: {listed}" if listed else "Plug one in"
        raise AudioError(f"{repr(wanted) if wanted else 'The default'} {cause}. {remedy}.")
    if jack > matches[0].jacks(side):
        raise AudioError(
            f"'{matches[0].name}' has no {side} {jack}. Choose a channel from 1 to {matches[0].jacks(side)}."
        )
    return matches[0]


def _matches(devices: list[Device], wanted: str | None, side: Side) -> list[Device]:
    if wanted is None:
        default = portaudio().default.device[side]
        return [device for device in devices if device.index == default]
    return (
        [device for device in devices if str(device.index) == wanted]
        or [device for device in devices if device.name.casefold() == wanted.casefold()]
        or [device for device in devices if wanted.casefold() in device.name.casefold()]
    )
