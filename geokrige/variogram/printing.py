"""Writing terms in the notation, and as plain data."""

from typing import Any

import numpy as np

from geokrige.variogram.terms import ALONG, BOTH, Factor, Sill, Term


def parameters_of(factor: Factor, axis: str) -> dict[str, Any]:
    """Return a factor's parameters by their names in the notation, in the order in which it writes them."""
    found: dict[str, Any] = {"family": factor.family}
    found |= {"of": factor.of} if factor.of else {"over": axis} if factor.over == ALONG else {}
    if (s := factor.structure) is None:
        return found | ({f"{axis}_range": 1.0} if factor.over == BOTH else {})
    unsaid = ("psill", "azimuth", "ratio") if s.ratio == 1 else ("psill",)
    found |= {key: value for key, value in s.to_dict().items() if value is not None and key not in unsaid}
    found |= {"polar": True} if s.polar else {}
    if factor.over == BOTH:
        found |= {f"{axis}_scale": factor.axis_scale, f"{axis}_range": factor.axis_scale * s.range / s.scale}
    return found


def written(term: Term, digits: str, axis: str = "", unit: str = "") -> str:
    """Return a term's notation, with its numbers in the format ``digits``. Its psill is on the first factor."""
    calls: list[str] = []
    for factor in term.factors:
        found = parameters_of(factor, axis)
        family, marks = found.pop("family"), ["polar"] * found.pop("polar", False)
        for scale, practical in (("scale", "range"), (f"{axis}_scale", f"{axis}_range")):
            if scale in found and (found[scale] == found[practical] or (digits and axis)):  # that line is long enough
                del found[scale]
            elif scale in found:  # the range is only for the reader: the scale is what parses back
                found[practical] = float(f"{found[practical]:.6g}")
        plain = family == "nugget" and not np.ndim(term.psill)
        words = [] if calls else [("" if plain else "psill=") + _numbers(term.psill, digits)]
        for key, value in found.items():
            is_lag = key.startswith(f"{axis}_") or (factor.over == ALONG and key in ("scale", "range"))
            words.append(f"{key}={value if isinstance(value, str) else _numbers(value, digits) + unit * is_lag}")
        calls.append(f"{family}({', '.join(words + marks)})")
    return " * ".join(calls)


def _numbers(value: Sill, digits: str) -> str:
    if isinstance(value, np.ndarray):
        return f"[{', '.join(_numbers(each, digits) for each in value)}]"
    return repr(float(format(value, digits))).removesuffix(".0")
