"""Where a specification is a valid covariance: with which axis and variables, and on the plane or the sphere.

On the sphere, distances are chords through three dimensions. Any covariance that is valid in three dimensions is valid
on chords (Yadrenko 1983). So is one that stretches the polar axis, which the notation marks as ``polar``. One with a
fixed azimuth is not: no direction is the same everywhere.
"""

from geokrige.errors import InputError
from geokrige.variogram.families import FAMILIES
from geokrige.variogram.spec import Piece, Spec
from geokrige.variogram.terms import ALONG, BOTH, SPACE


def structures_of(spec: Spec) -> list[Piece]:
    """Return the structures that are written, or that of the family to which a choice is held."""
    return [Piece(spec.family)] if spec.family and not spec.products else spec.structures


def dimensions_of(piece: Piece, in_space: int) -> int:
    """Return the number of dimensions in which a structure's distance is taken."""
    return {SPACE: in_space, ALONG: 1, BOTH: in_space + 1}[piece.over]


def check_sills(spec: Spec) -> None:
    """Refuse an unbounded structure anywhere but in one variable's plain sum. It is no correlation to multiply."""
    plain = spec.variables == 1 and not spec.axis and all(len(each) == 1 and not each[0].of for each in spec.products)
    unbounded = [piece.family for piece in structures_of(spec) if not FAMILIES[piece.family].bounded]
    if unbounded and not plain:
        setting = (
            "`time` or `depth`" if spec.axis else "a `secondary`" if spec.variables > 1 else "a product or a drift"
        )
        raise InputError(
            f"With {setting} every structure needs a sill, and {unbounded[0]} has no sill. Use exponential, whose "
            "range may be as long as need be."
        )


def needs_a_plane(spec: Spec, method: str) -> str | None:
    """Say what has no meaning on the sphere, and what to write instead."""
    for piece in structures_of(spec):
        if FAMILIES[piece.family].dimensions < dimensions_of(piece, 3):
            joined = " with time or depth as one more axis" * (piece.over == BOTH)
            return f"The {piece.family} variogram is not valid on the sphere{joined}. Use exponential or matern instead"
        if "azimuth" in piece.given:
            return "The sphere has no azimuth. Give only ratio, the range north to south over that east to west"
        if "ratio" in piece.free and method not in ("reml", "ml"):
            return "On the sphere, anisotropy is fitted only by likelihood. Give its ratio, or use `method='reml'`"
    return None


def check_space(spec: Spec, method: str, *, on_earth: bool) -> None:
    """Refuse on the sphere what needs a plane, and on a plane what needs the sphere."""
    if on_earth and (fault := needs_a_plane(spec, method)):
        raise InputError(f"{fault}; or give a projected `work_crs`.")
    if not on_earth and any(piece.polar for piece in spec.pieces):
        raise InputError(
            "The variogram's polar ratio belongs to the sphere. Give `work_crs='sphere'`, or on a flat map write "
            "azimuth=90 in place of polar."
        )
