"""The library's messages, for someone who has a page and no terminal."""

import os
import re
from pathlib import Path

from ampfit.formats.load import KINDS

# A remedy that is something to type, and what to do on the page in its place.
_REMEDIES = {
    r"(Pick one with|If the file holds both signals, name them:) ingest\..*channel=2( \(right\))?": (
        "Choose the channels below"
    ),
    r"train with ingest\.sample_rate=\d+": "choose that sample rate when you train it",
    r"set export\.ir_sample_rate": "choose that sample rate when you train it",
    r"train with model=lstm_aidax_small": "train it for AIDA-X on a pedal",
    r"Pick one set of files with a quoted pattern.*settings": (
        "Remove one of them, or make one model with knobs"
    ),
    r"Give the plain instrument first and the device's output second": "Press Swap dry and wet",
    r"or model one with `ampfit fit DRY WET`": "or make a model without knobs",
    r" (If it is a recording, c|C)heck the order of the arguments: the model comes first\.": "",
    f"Name {re.escape(KINDS)}": "Drop a .nam, .aidax or .json file, or an impulse response",
    r" Ctrl-C stops\.": "",
}


def for_the_page(message: str, folder: Path) -> str:
    """With paths as short as they would be in a terminal in `folder`."""
    for typed, pressed in _REMEDIES.items():
        message = re.sub(typed, pressed, message)
    return message.replace(f"{folder}{os.sep}", "")
