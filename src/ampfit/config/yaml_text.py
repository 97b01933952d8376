"""YAML as people type and save it. As for DVC, `3e-3` is a number and `no` is a word (YAML 1.2)."""

import codecs
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from ampfit.errors import ConfigError


def read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}, line {line}: not UTF-8 text. Save the file again as UTF-8.") from None


def read_yaml(path: Path, reader: YAML | None = None) -> Any:
    """Plain values, or with a round-trip `reader`, values that keep their comments."""
    text = read_text(path).replace("\r\n", "\n")
    try:
        return (reader or YAML(typ="safe", pure=True)).load(text)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Indent with spaces, name each key once, and put paths in 'single quotes'."
        raise ConfigError(f"{path}{line}: not valid YAML ({error.problem}). {remedy}") from None
    except (YAMLError, ValueError, RecursionError) as error:
        raise ConfigError(
            f"{path}: not valid YAML ({str(error).splitlines()[0]}). Save it as plain text."
        ) from None
