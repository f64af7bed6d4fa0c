"""Covariates on a grid, computed by the first map that needs them and read by the rest."""

import json
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geokrige.model.data.places import Targets
from geokrige.model.predict.tiles import Cells
from geokrige.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class StoredCells(Cells):
    """Cells whose covariates are kept in a folder, a file for each tile."""

    folder: Path

    def terms(self, window: Any, targets: Targets, holes: Counter[str]) -> Floats:
        """Return the named covariates of a window's cells."""
        if not self.folder.parent.is_dir():  # a cluster's worker that does not share the job's disk
            return super().terms(window, targets, holes)
        self.folder.mkdir(exist_ok=True)
        path = self.folder / f"{window.row_off}-{window.col_off}.npz"
        if not path.exists():  # maps that start together each compute it, which is as quick as waiting for a lock
            causes: Counter[str] = Counter()
            with (new := path.with_name(uuid.uuid4().hex[:8])).open("wb") as file:
                np.savez(file, terms=super().terms(window, targets, causes), holes=json.dumps(causes))
            with suppress(PermissionError):  # on Windows, another map is already reading its own
                new.replace(path)
        with np.load(path) as stored:
            holes.update(json.loads(str(stored["holes"])))
            return np.asarray(stored["terms"])
