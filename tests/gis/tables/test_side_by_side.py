"""Two tables on one sheet are never read row by row, and one table with a gap in it stays one."""

from itertools import zip_longest

import openpyxl
import pytest

from geokrige.errors import GeokrigeWarning, InputError
from geokrige.gis.vector.samples import read_samples
from geokrige.options import ReadOptions
from geokrige.runtime.notes import Notes

PLACES = [("well", "x", "y"), *((f"W{i}", 10.5 * i, i % 3) for i in range(6))]


@pytest.fixture(params=["a.xlsx", "a.csv"])
def read(request, tmp_path):
    def read(left, right, value="z"):
        rows = [
            (*(a or [None] * len(left[0])), None, *(b or [None] * len(right[0]))) for a, b in zip_longest(left, right)
        ]
        path, book = tmp_path / request.param, openpyxl.Workbook()
        if path.suffix == ".csv":
            path.write_text("".join(",".join("" if c is None else str(c) for c in row) + "\n" for row in rows))
        else:
            for row in rows:
                book.active.append(row)
            book.save(path)
        return read_samples(path, ReadOptions(value=value, crs="local"), Notes())

    return read


@pytest.mark.parametrize(
    "readings",
    [
        [("well", "z"), *((f"W{i // 2}", i + 0.5) for i in range(12))],
        [("Name", "z"), *((f"W{5 - i}", i + 0.5) for i in range(6))],
        [("well", "z"), *((f"W{i}", i + 0.5) for i in (0, 2, 3, 5))],
        [("z",), *((i + 0.5,) for i in range(12))],
    ],
    ids=["two readings each", "another order", "some wells unread", "no names"],
)
def test_readings_beside_the_places_stop_the_run(read, readings):
    for sides in ((readings, PLACES), (PLACES, readings)):
        with pytest.raises(InputError, match=r"two tables side by side.*Join them"):
            read(*sides)


def test_numbered_wells_in_another_order_stop_the_run(read):
    with pytest.raises(InputError, match="name different things in the same row"):
        read([("id", "x", "y"), *((i, i, 1) for i in range(6))], [("id", "z"), *((5 - i, i) for i in range(6))])


@pytest.mark.parametrize("named", [True, False])
def test_one_table_with_an_empty_column_is_read_whole(read, named):
    readings = [("well" if named else "ph", "z"), *((f"W{i}" if named else 7, i + 0.5) for i in range(6))]
    assert read(PLACES, readings).values.tolist() == [i + 0.5 for i in range(6)]


def test_values_that_end_early_are_read_with_a_warning(read):
    with pytest.warns(GeokrigeWarning, match="check that the rows match"):
        assert read(PLACES, [("z",), (1.5,), (2.5,)]).values.tolist() == [1.5, 2.5]


def test_another_table_cannot_supply_a_covariate(read):
    others = [("well", "depth"), *((f"W{i // 2}", i) for i in range(12))]
    with pytest.warns(GeokrigeWarning, match="Only the one with the coordinates was read"):
        samples = read(PLACES, others, value="y")
    assert len(samples.values) == 6
    assert "depth" not in samples.table


def test_tables_that_touch_are_told_by_their_repeated_first_column(read):
    def beside(order):
        return [(*PLACES[0], "well", "z"), *((*PLACES[1 + i], f"W{well}", well + 0.5) for i, well in enumerate(order))]

    with pytest.raises(InputError, match="name different things in the same row"):
        read(beside(range(5, -1, -1)), [("remark",)])
    assert read(beside(range(6)), [("remark",)]).values.tolist() == [i + 0.5 for i in range(6)]
