"""Covariates on a grid, computed by the first map that needs them and read by the rest."""

import json
import uuid
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from geokrige.model.data.places import Targets
from geokrige.model.predict.tiles import Cells
from geokrige.runtime.arrays import Floats


def stored_once(path: Path, write: Callable[[BinaryIO], None]) -> Path:
    """Return the path of a scratch file, which is written first if no other map has done so."""
    if not path.exists():  # maps that start together each compute it, which is as quick as waiting for a lock
        with (new := path.with_name(uuid.uuid4().hex[:8])).open("wb") as file:
            write(file)
        with suppress(PermissionError):  # on Windows, another map is already reading its own
            new.replace(path)
    return path


@dataclass(frozen=True, eq=False)
class StoredCells(Cells):
    """Cells whose covariates are kept in a folder, a file for each tile."""

    folder: Path

    def terms(self, window: Any, targets: Targets, holes: Counter[str]) -> Floats:
        """Return the named covariates of a window's cells."""
        if not self.folder.parent.is_dir():  # a cluster's worker that does not share the job's disk
            return super().terms(window, targets, holes)
        self.folder.mkdir(exist_ok=True)
        compute = super().terms

        def write(file: BinaryIO) -> None:
            causes: Counter[str] = Counter()
            np.savez(file, terms=compute(window, targets, causes), holes=json.dumps(causes))

        with np.load(stored_once(self.folder / f"{window.row_off}-{window.col_off}.npz", write)) as stored:
            holes.update(json.loads(str(stored["holes"])))
            return np.asarray(stored["terms"])
