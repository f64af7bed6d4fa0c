from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geokrige.errors import InputError
from geokrige.gis.covariates.covariate import define
from geokrige.gis.covariates.expression import parse, unparse
from tests.made.files import UTM


def value(text):
    return define("c", text, [], UTM, None).values(np.array([[3.0, 4.0]]), {}, lambda call: np.array([np.nan]))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10*exp(-(x-418)/100)", 10 * np.exp(4.15)),
        ("x - y - 1", -2),
        ("x - (y - 1)", 0),
        ("24 / x / y", 2),
        ("-x^2", -9),
        ("(-2) ** 2 * x", 12),
        ("2^x^2", 512),
        ("(2^x)^2", 64),
        ("2^-x", 0.125),
        ("1.5km + 100ft + 1.e1", 1540.48),
        ("hypot(x, y) + max(x, y) * (x < y) + (x >= y)", 9),
        ("distance(0, 0)", 5),
        ("log(x - 3)", np.nan),
        ("9^9^9^9", np.nan),
        ("missing > 0", np.nan),
        ("missing ^ 0", np.nan),
    ],
)
def test_arithmetic_and_its_stored_form(text, expected):
    assert value(text) == pytest.approx(expected, nan_ok=True)
    assert parse(unparse(parse(text))) == parse(text)


def test_a_backslash_is_an_ordinary_character_and_a_quote_is_doubled():
    assert parse(r"raster('C:\new\l''été.tif')").arguments == (r"C:\new\l'été.tif",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "no function '__import__'"),
        ("x.real + 1", "character 2 is '.'"),
        ("[x for x in y]", "character 1"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("sqrt(x, y)", r"Write sqrt\(a\)"),
        ("distance(river.shp)", "in quotes"),
        ("river.shp", r"distance\('river.shp'\)"),
        ("2 * 'a'", "not a number"),
        ("x < y < 1", "chained"),
        ("3kms", "unknown unit"),
        ("drawdown(1, 2)", "needs radius="),
        ("drawdown(1, 2, radius=-1)", "radius of drawdown"),
        ("drawdown(1, 2, radius=1, radious=2)", "Did you mean 'radius'"),
        ("drawdown(x, y, radius=1)", "plain number"),
        ("2 * zones('a.tif')", "classes"),
        ("zones('a.shp')", "field="),
        ("raster('/vsimem/a.tif')", "not a local file"),
        ("file:///a.tif", "not a local file"),
        ("x" * 4001, "limit is 4,000"),
        ("(" * 1000 + "x" + ")" * 1000, "deep"),
        ("x" + "+x" * 1000, "deep"),
        ("-" * 1000 + "x", "deep"),
        ("", "ends"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        value(text)


WORDS = "( ) , = + - * / ^ < ' \" \\ . 0 2 1e999 3km x y 'a.tif' '' '/' sqrt( min( raster( zones("
WORDS += " thiem( distance( drawdown( column( category( radius= rate= crs= band= grid= field= nodata="


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS.split()), max_size=12).map("".join))
def test_any_text_gives_a_value_or_an_input_error(text):
    with suppress(InputError):
        assert parse(unparse(tree := parse(text))) == tree
    with suppress(InputError):
        value(text)
