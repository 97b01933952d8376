"""A table of settings that is given in Python, whose takes may be arrays."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ampfit.capture.capture import Capture
from ampfit.capture.ingest import ingest_pairing, labelled_arrays
from ampfit.capture.knobs.table import TableError, cells_of, table_of
from ampfit.capture.knobs.takes import listed_takes
from ampfit.config.capture import IngestSettings
from ampfit.spreadsheets import cell_text

_WHERE = Path("the settings")  # in messages, and its folder is the current one


def ingest_rows(
    rows: Iterable[Mapping[str, object]], sample_rate: int | None, settings: IngestSettings
) -> Capture:
    """Each row has `dry` and `wet`, and a value for each knob. Rows count from 1.

    Audio is a path, or an array at `sample_rate`. Values are read as a file's cells are.
    """
    rows = list(rows)
    if not all(isinstance(row, Mapping) for row in rows):
        raise TableError(f"{_WHERE}: give a list of rows such as {{'dry': ..., 'wet': ..., 'gain': 5}}.")
    arrays: dict[Path, np.ndarray] = {}
    labels: dict[tuple[str, int], Path] = {}  # rows that share one dry array share its label

    def text(number: int, key: str, value: Any) -> str:
        if isinstance(value, os.PathLike) or not (isinstance(value, (list, tuple)) or np.ndim(value)):
            return cell_text(value)
        if (key, id(value)) not in labels:
            (label, array), *others = labelled_arrays(value, f"{key}{number}").items()
            if others:
                raise TableError(f"{_WHERE}, row {number}: {key} holds several takes. Give each a row.")
            labels[key, id(value)], arrays[label] = label, array
        return str(labels[key, id(value)])

    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [[text(number, key, row.get(key)) for key in keys] for number, row in enumerate(rows, 1)]
    if not (cells := cells_of(_WHERE, [list(map(str, keys)), *lines], first_number=0)):
        raise TableError(f"{_WHERE}: each row needs 'dry' and 'wet', and a value for each knob.")
    return ingest_pairing(listed_takes(table_of(cells), arrays), settings, arrays, sample_rate)
