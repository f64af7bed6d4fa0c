"""The commonest correlations are cubics, cut off or damped. Written so, one compiled loop serves them all."""

from dataclasses import dataclass

import numpy as np

from geokrige.runtime.arrays import Floats


@dataclass(frozen=True)
class ClosedForm:
    """A polynomial in u, by its coefficients from the constant up: times exp(-u) if ``damped``, else ending at 1."""

    coefficients: tuple[float, ...]
    damped: bool

    def __call__(self, u: Floats, _shape: float = 0.0) -> Floats:
        """Return the correlation at scaled distances."""
        if self.coefficients == (1,):
            return np.exp(-u)
        u = u if self.damped else np.minimum(u, 1)
        value = self.coefficients[-1] * u
        for coefficient in self.coefficients[-2:0:-1]:
            value += coefficient
            value *= u
        value += self.coefficients[0]
        return value * np.exp(-u) if self.damped else value

    @property
    def slope(self) -> "ClosedForm":
        """The derivative by u."""
        own = self.cubic(1)
        derived = (own[1], 2 * own[2], 3 * own[3], 0)
        return ClosedForm(tuple(a - self.damped * b for a, b in zip(derived, own, strict=True)), self.damped)

    def cubic(self, factor: float) -> Floats:
        """Return four coefficients, multiplied."""
        return np.multiply(float(factor), (*self.coefficients, 0, 0, 0)[:4])


SPHERICAL = ClosedForm((1, -1.5, 0, 0.5), damped=False)
EXPONENTIAL = ClosedForm((1,), damped=True)
#: Matérn's family, by its smoothness.
HALF_INTEGERS = {0.5: EXPONENTIAL, 1.5: ClosedForm((1, 1), damped=True), 2.5: ClosedForm((1, 1, 1 / 3), damped=True)}
