import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import gammaln

from geokrige import GeokrigeError, InputError
from geokrige.variogram import Structure, Variogram
from geokrige.variogram.matern import matern
from geokrige.variogram.notation import parse_spec
from tests.support import PEERS


@pytest.mark.parametrize("nu", [0.1, 0.8, 1, 2, 3.3, 7, 20, 100])
def test_the_matern_table_equals_its_integral(nu):
    def mixture(u):  # Matérn is a gamma mixture of Gaussians
        def density(t):
            return np.exp(nu * t - np.exp(t) - u * u / 4 * np.exp(-t) - gammaln(nu))

        return quad(density, -60, 8, points=[-30, -10, 0, np.log(nu)], epsabs=1e-13, epsrel=1e-13, limit=300)[0]

    u = np.geomspace(1e-6, 300, 60)
    np.testing.assert_allclose(matern(u, nu), [mixture(each) for each in u], rtol=0, atol=1e-10)
    assert matern(np.array([0.0, 1e9]), nu) == pytest.approx([1, 0], abs=1e-100)


def test_cubic_by_its_formula():
    u = np.array([0.2, 0.7, 1])
    expected = 7 * u**2 - 35 / 4 * u**3 + 7 / 2 * u**5 - 3 / 4 * u**7
    np.testing.assert_allclose(Variogram.parse("cubic(psill=1, range=10)")([*(10 * u), 15]), [*expected, 1])


@pytest.mark.parametrize("term", ["exponential(", "gaussian(", "matern(nu=2.2,", "stable(exponent=0.7,", "wave("])
def test_at_the_practical_range_the_correlation_is_exp_minus_3(term):
    assert Variogram.parse(f"{term} psill=1, range=2km)")(2000) == pytest.approx(1 - np.exp(-3))


def test_the_range_is_along_the_azimuth():
    variogram = Variogram.parse("spherical(psill=1, range=100, azimuth=30, ratio=0.5)")
    assert variogram(60, 30) == pytest.approx(variogram(30, 120)) == pytest.approx(1.5 * 0.6 - 0.5 * 0.6**3)


@pytest.mark.parametrize("text", PEERS["families"])
def test_notation_parses_back(text):
    variogram = Variogram.parse(text).times(np.pi * 1e-13)
    assert Variogram.parse(str(variogram)) == variogram
    assert Variogram.parse(f"{variogram:.3g}")(300) == pytest.approx(variogram(300), rel=0.01)


def test_what_is_left_out_is_open():
    assert parse_spec("spherical").free_count == 3
    nested = parse_spec("nugget + matern(anisotropic, nu=1.5) + exponential")
    assert [piece.free for piece in nested.pieces] == [(), ("scale", "azimuth", "ratio"), ("scale",)]
    assert nested.free_count == 7
    assert parse_spec("spherical(range=1e+3)").pieces[0].psill == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spherical(sill=1)", "psill"),
        ("spherical(rnge=1)", "Did you mean 'range'"),
        ("exponential(scale=1, range=1)", "disagree"),
        ("spherical(ratio=2)", "short axis over the long"),
        ("power(exponent=2)", "between 0.01 and 2"),
        ("nugget(-1)", "not negative"),
        ("nugget(0,05)", "decimal point"),
        ("nugget +", "Cannot read"),
        ("spherical", "leaves parameters open"),
    ],
)
def test_bad_notation(text, message):
    with pytest.raises(InputError, match=message):
        Variogram.parse(text)


WORDS = ["nugget", "matern", "power", "wave", "(", ")", "+", ",", "=", "psill=", "range=", "scale=", "nu=", "exponent="]
WORDS += ["ratio=", "anisotropic", "1", "0", "-", "1e308", "1e-320", ".5", "km", " "]
WORDS += [
    "*",
    "drift",
    "of=",
    "over=time",
    "time_range",
    "d",
    "[[1, 0], [0, 1]]",
    "[",
    "]",
    "exponential(psill=1, scale=1)",
]
WORDS += ["exponential(psill=1, scale=1)"]


@settings(derandomize=True, max_examples=1500, deadline=None, database=None)
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=14).map("".join))
def test_any_text_is_a_variogram_or_a_clear_error(text):
    try:
        variogram = Variogram.parse(text)
    except GeokrigeError as error:
        assert str(error)
    else:
        assert Variogram.parse(str(variogram)) == variogram


def test_a_structure_checks_itself():
    with pytest.raises(InputError, match="needs nu"):
        Structure("matern", 1, 1)
