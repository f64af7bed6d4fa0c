"""The samples that ``screen`` dropped."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geokrige.errors import counted
from geokrige.model.data.model_data import ModelData
from geokrige.runtime.arrays import Booleans, Floats


@dataclass(frozen=True, eq=False)
class Screened:
    """Some samples, perhaps none, and what the model of the others expects there.

    Attributes
    ----------
    expected, std_error : arrays (n,)
    whole : array (n,)
        Which went with all the readings of their station.
    """

    data: ModelData
    expected: Floats
    std_error: Floats
    whole: Booleans

    @property
    def columns(self) -> dict[str, Any]:
        """The fields of the layer ``screened``."""
        reason = np.where(self.whole, "station", "reading").astype(object)
        return {"value": self.data.values, "expected": self.expected, "std_error": self.std_error, "reason": reason}

    @property
    def caveat(self) -> tuple[str, ...]:
        """A lead and a sentence to be read with the scores of the other samples."""
        if not self.data.n:
            return ()
        return (
            f"Screening dropped {counted(self.data.n, 'sample')}.",
            "The scores are of the rest, and so are too good if any of those was true.",
        )
