"""Rows of results, written to CSV or JSON as they come."""

import csv
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dmpc_ros.errors import InputError
from dmpc_ros.files import PathLike, atomic_path, check_writable


def check_results_path(path: PathLike) -> None:
    """Raise before a long run if its results could not be written to `path`."""
    if Path(path).suffix.lower() not in (".csv", ".json"):
        raise InputError(f"{path}: the name of a results file must end in .csv or .json")
    check_writable(path)


def write_results(path: PathLike, rows: Iterable[Mapping[str, Any]], about: Mapping[str, Any]) -> None:
    """Write the whole file or nothing. JSON holds `about` and a list `results`; CSV holds the rows alone."""
    check_results_path(path)
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        if Path(path).suffix.lower() == ".csv":
            table = csv.writer(file)
            for index, row in enumerate(rows):
                table.writerows([row.values()] if index else [row.keys(), row.values()])
        else:
            file.write(f'{{"about": {json.dumps(_plain(about))},\n"results": [')
            for index, row in enumerate(rows):
                file.write(("," if index else "") + "\n" + json.dumps(_plain(row)))
            file.write("\n]}\n")


def _plain(value: Any) -> Any:
    """Return what strict JSON can hold: a number that is not finite becomes null."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
