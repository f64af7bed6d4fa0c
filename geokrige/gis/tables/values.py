"""The column that is mapped, with its non-detects and a look for what may not be measurements."""

import numpy as np
import pandas as pd

from geokrige.gis.tables.categories import in_class
from geokrige.gis.tables.censoring import Censoring, settle
from geokrige.gis.tables.codes import all_real, warn_of_negative_codes
from geokrige.gis.tables.columns import check_reported, reported_numbers
from geokrige.gis.tables.qualifiers import qualifier_of, warn_of_qualifiers, with_qualifiers
from geokrige.options import ReadOptions
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes


def value_column(
    table: pd.DataFrame, name: str, options: ReadOptions, notes: Notes, category: str | None = None
) -> tuple[Floats, Censoring]:
    """Return the values, with NaN where one is missing, and which of them ``censored='model'`` keeps as limits.

    With a ``category`` they are 1 in that class and 0 in the others.
    """
    if category is not None:
        return in_class(table, name, category, options, notes), np.zeros(len(table), np.int8)
    reported = reported_numbers(table, name, options, notes)
    check_reported(reported, options)
    if not all_real(options):
        warn_of_negative_codes(reported.values, name, notes)
    if options.qualifier_column is None:
        warn_of_qualifiers(table, reported, notes)
    elif (column := qualifier_of(table, name, options)) is not None:
        reported = with_qualifiers(table, reported, column, options, notes)
    return settle(reported, options.censored, notes)
