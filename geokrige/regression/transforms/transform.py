"""Transforms of the value to the scale on which it is kriged, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from geokrige.runtime.arrays import Booleans, Floats


def is_tie(count: Any, total: int) -> Booleans:
    """Say whether a value is repeated so often that it is a state of the ground, and no accident of rounding."""
    return np.asarray(count >= max(3, 0.03 * total))


class Transform:
    """No transform, and what all transforms share."""

    name = "none"

    def forward(self, values: Floats) -> Floats:
        """Return the values on the scale on which they are kriged."""
        return values

    def back(self, z: Floats) -> Floats:
        """Return values in their own units."""
        return z

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest value that can come back."""
        with np.errstate(all="ignore"):
            lowest, highest = self.back(np.array([-np.inf, np.inf])).tolist()
        return lowest, highest

    def ties(self) -> Floats:
        """Return the values that stand for a whole interval of the kriged scale."""
        return np.empty(0)

    def detached(self) -> Floats:
        """Return the values that are so far from all others that they stand only for "beyond the rest"."""
        return np.empty(0)

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and the highest point of the kriged scale that come back as each value."""
        lowest, highest = self.reach
        with np.errstate(all="ignore"):
            z = np.where(values < lowest, -np.inf, np.where(values >= highest, np.inf, self.forward(values)))
        return np.where(values <= lowest, -np.inf, z), z

    def moments(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats] | None:
        """Return the mean and standard deviation of a back-transformed normal variable, if they have a closed form."""
        return None

    def errors(self, values: Floats, deviations: Floats) -> Floats:
        """Take the standard deviations of measurements to the transformed scale, by the local slope.

        At an end of the range, such as zero under a root, the slope is infinite and would erase the sample. So
        near an end it is taken one deviation in, and the error is at least the step of one deviation inward.
        """
        if type(self) is Transform:
            return deviations
        lowest, highest = self.reach
        step = np.minimum(deviations, (highest - lowest) / 2)
        inside = np.clip(values, lowest + step, highest - step)
        z = self.forward(inside)
        nudge = 1e-4 * np.minimum(z.std() or 1, np.abs(z - self.forward(np.array([lowest + 1e-300]))))
        with np.errstate(divide="ignore", invalid="ignore"):
            sloped = deviations * 2 * nudge / (self.back(z + nudge) - self.back(z - nudge))
        inward = np.abs(self.forward(values + step * np.sign(inside - values)) - self.forward(values))
        return np.where(deviations > 0, np.maximum(sloped, inward), 0)

    def to_dict(self) -> dict[str, Any]:
        """Return the name and the parameters for JSON."""
        settings = {key: getattr(self, key) for key in getattr(self, "__match_args__", ())}
        return {
            "name": self.name,
            **{key: value for key, value in settings.items() if value is not False and value != ()},
        }


class Log(Transform):
    """The natural logarithm."""

    name = "log"

    def forward(self, values: Floats) -> Floats:
        return np.log(values)

    def back(self, z: Floats) -> Floats:
        return np.exp(z)

    def moments(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        centre = np.exp(mean + deviation**2 / 2)
        return centre, centre * np.sqrt(np.expm1(deviation**2))


@dataclass(frozen=True)
class Sqrt(Transform):
    """The square root. What falls below zero comes back as zero; so if zeros are ``tied``, they stand for all of it."""

    tied: bool = False
    name = "sqrt"

    def forward(self, values: Floats) -> Floats:
        return np.sqrt(values)

    def back(self, z: Floats) -> Floats:
        return np.maximum(z, 0) ** 2

    def ties(self) -> Floats:
        return np.zeros(int(self.tied))


class Logit(Transform):
    """The log-odds of a share."""

    name = "logit"

    def forward(self, values: Floats) -> Floats:
        return np.asarray(logit(values))

    def back(self, z: Floats) -> Floats:
        return np.asarray(expit(z))


@dataclass(frozen=True)
class BoxCox(Transform):
    """((value / unit)^power - 1) / power, or the logarithm at power 0. The unit is the geometric mean."""

    power: float
    unit: float
    name = "boxcox"

    def forward(self, values: Floats) -> Floats:
        logarithm = np.log(values / self.unit)
        return np.asarray(np.expm1(self.power * logarithm) / self.power if self.power else logarithm)

    def back(self, z: Floats) -> Floats:
        ratio: Floats = np.maximum(1 + self.power * z, 0) ** (1 / self.power) if self.power else np.exp(z)
        return np.asarray(self.unit * ratio)


@dataclass(frozen=True)
class Indicator(Transform):
    """1 above a limit and 0 elsewhere. Its kriged value is a probability, and is clipped to 0..1 (Journel 1983)."""

    limit: float
    name = "indicator"

    @classmethod
    def of(cls, indicator: float | str) -> "Indicator":
        """Return that of a limit, or of a class, whose samples were read as 1 and 0."""
        return cls(0.5 if isinstance(indicator, str) else indicator)

    def forward(self, values: Floats) -> Floats:
        return (values > self.limit).astype(float)

    def back(self, z: Floats) -> Floats:
        return np.clip(z, 0, 1)

    def moments(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        return self.back(mean), deviation
