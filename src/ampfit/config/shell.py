"""Commands that ampfit prints for the user to paste, and the words that Windows's shells leave unexpanded."""

import glob
import os
import re
import shlex
from collections.abc import Iterable
from pathlib import Path

WINDOWS = os.name == "nt"


def command_line(*words: object) -> str:
    """Quoted for this system's shell: sh, or cmd."""
    return " ".join(map(_for_cmd if WINDOWS else shlex.quote, map(str, words)))


def _for_cmd(word: str) -> str:
    """cmd knows only double quotes, and expands %NAME% even inside them."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    pieces = word.split("%") if word.count("%") > 1 else [word]
    # Backslashes are doubled only before a quote. A doubled quote keeps cmd inside the quotation.
    escaped = (re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", piece) for piece in pieces)
    return "^%".join(f'"{piece}"' if piece or not word else "" for piece in escaped)


def with_home(word: str) -> str:
    """On Windows, expand a leading ~/ as sh would."""
    return str(Path.home()) + word[1:] if WINDOWS and word[:2] in ("~/", "~\\") else word


def matching(paths: Iterable[Path]) -> list[Path]:
    """On Windows, expand wildcards as sh would. No file name there can hold one."""
    found = []
    for path in paths:
        is_pattern = WINDOWS and re.search(r"[*?]", str(path))
        names = glob.glob(str(path).replace("[", "[[]"), recursive=True) if is_pattern else []  # noqa: PTH207
        found += sorted(map(Path, names)) or [path]
    return found
