"""What cannot be fitted, and what a fit says of the samples. Each check holds in every setting."""

import numpy as np

from geokrige.errors import InputError, choices_hint, counted
from geokrige.regression.observations import Observations
from geokrige.regression.selection.in_series import static_covariates
from geokrige.regression.selection.selector import Selection
from geokrige.runtime.notes import Notes
from geokrige.variogram.families import FAMILIES
from geokrige.variogram.spec import Spec
from geokrige.variogram.terms import ALONG, SPACE
from geokrige.variogram.validity import check_sills, dimensions_of, structures_of


def check_spec(spec: Spec, method: str) -> None:
    """Refuse what cannot be fitted, whatever the samples are."""
    check_sills(spec)
    drifts = any(piece.of for piece in spec.pieces)
    if spec.free_count and method not in ("reml", "ml") and (spec.axis or spec.variables > 1 or drifts):
        setting = f"`{spec.axis}`" if spec.axis else "a `secondary`" if spec.variables > 1 else "a drift"
        raise InputError(f"With {setting} the variogram is fitted by likelihood. Use `method='reml'` or ml.")
    for piece in structures_of(spec):
        if not FAMILIES[piece.family].bounded and method == "ml":
            raise InputError(f"The {piece.family} variogram has only a restricted likelihood. Use `method='reml'`.")


def check_fit(samples: Observations, spec: Spec, method: str, notes: Notes) -> None:
    """Refuse what cannot be fitted or kriged, before any long work."""
    check_spec(spec, method)
    own, dimensions = samples.each[0], samples.locations.dimensions
    if spec.axis:
        _check_along(own, spec)
    _check_drifts(samples, spec)
    for piece in structures_of(spec):
        if FAMILIES[piece.family].dimensions < (needed := dimensions_of(piece, dimensions)):
            invalid = f"The {piece.family} variogram is not valid in {needed} dimensions"
            if spec.axis:
                raise InputError(f"{invalid}. Use exponential.")
            notes.warn(f"{invalid}, and can give wrong standard errors. Use spherical instead.")
        if dimensions == 1 and {"azimuth", "ratio"} & set(piece.free):
            raise InputError("Samples on a line have no anisotropy. Drop it from the variogram.")
    n, p = own.design.shape
    if spec.free_count:
        if n < (needed := p + max(spec.alone.free_count, 2) + 1):
            raise InputError(
                f"{counted(n, 'sample')} cannot give {counted(p, 'coefficient')} and a variogram; that takes at "
                f"least {needed}. Use more samples, a lower `trend`, or a `variogram` with all its numbers."
            )
        if np.ptp(own.values) <= 1e-14 * np.abs(own.values).max():
            raise InputError(
                f"All {n:,} values are equal ({own.values[0]:g}), so there is no variation to map. "
                "Check `value` and `where`."
            )
        if not own.locations.extent:
            raise InputError("All samples lie at one place. Check the coordinates.")
    if n < 10 * p:
        notes.warn(
            f"There are only {counted(n, 'sample')} for {counted(p, 'coefficient')}. Below 10 a coefficient, "
            "the trend and its standard errors are unreliable."
        )


def _check_along(samples: Observations, spec: Spec) -> None:
    axis, network = spec.axis, samples.domain.network
    if not spec.products and not np.ptp(network.axis):
        raise InputError(f"All samples have the same {axis}, which says nothing of any other. Drop `{axis}`.")
    constant = spec.products and all(piece.over == SPACE for piece in spec.pieces)
    if constant and len(network.successive[0]) and not samples.noise.all():
        raise InputError(
            f"Nothing in the `variogram` changes with {axis}, so a place's readings would all be equal. Multiply a "
            f"structure by one such as exponential(over={axis}), add a reading's noise as nugget * "
            f"nugget(over={axis}), or give only a family's name."
        )


def _check_drifts(samples: Observations, spec: Spec) -> None:
    for pieces in spec.products:
        for name in (piece.of for piece in pieces if piece.of):
            if name not in (steady := static_covariates(samples.each[0])):
                hint = choices_hint(name, steady, "Those here") if steady else "Add it to `covariates`."
                if any(term.lower().startswith(f"{name}[") for term in samples.each[0].names):
                    raise InputError(
                        f"drift(of={name}) needs a number, and that covariate is of classes. Drop the drift, or give "
                        "it a covariate that is 1 in one class and 0 elsewhere."
                    )
                raise InputError(f"drift(of={name}) needs a covariate that stays the same at each place. {hint}")
            for i, one in enumerate(samples.each[1:], 1):
                shared = any(isinstance(piece.psill, tuple) and piece.psill[i][i] for piece in pieces)
                if shared and name not in map(str.lower, one.names):
                    raise InputError(
                        f"The matrix of drift(of={name}) gives a secondary a part in it, but that does not take the "
                        "covariate. Give the drift a plain psill, which is the value's alone."
                    )


def warn_if_uncorrelated(samples: Observations, found: Selection, notes: Notes) -> None:
    """Say in plain words when a fit found no correlation in space."""
    variogram, spec = found.best.variogram, found.best.spec
    if not variogram.bounded or not np.isfinite(spacing := samples.spacing):
        return
    unreached = variogram(spacing / 2) >= 0.98 * (variogram.nugget + sum(s.psill for s in variogram.structures))
    factors = zip(spec.pieces, spec.split(variogram.terms)[1], strict=True)
    fixed = [f.structure for piece, f in factors if f.structure and f.over != ALONG and "scale" not in piece.free]
    if unreached and any(s.range < spacing for s in fixed):
        notes.warn(
            f"The range that was given is below the samples' spacing, {spacing:.4g}, so the map is the trend alone. "
            "A plain number is metres; for kilometres write, say, range=200km."
        )
    elif found.like_noise or (unreached and not any(term.drifts and term.in_space for term in variogram.terms)):
        notes.warn(
            "The samples show no spatial correlation beyond the trend: near ones are hardly more alike than far "
            "ones. The map says little more than the trend does. Closer samples or a covariate would help."
        )
