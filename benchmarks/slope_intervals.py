"""How often the intervals of OLS, iterated GLS and REML cover a true slope."""

import warnings

import numpy as np
from scipy.spatial.distance import cdist

from geokrige.regression import fit_regression

DRAWS, SLOPE, TRUE = 500, 0.5, "spherical(psill=1, range=5)"


def main():
    places = np.array([(x, y) for x in range(1, 11) for y in range(1, 11)], dtype=float)
    u = np.minimum(cdist(places, places) / 5, 1)
    root = np.linalg.cholesky(1 - 1.5 * u + 0.5 * u**3)
    fields = SLOPE * places[:, 0] + np.random.default_rng(0).standard_normal((DRAWS, len(places))) @ root.T
    print("| interval | covers the slope in x | mean standard error | spread of the estimates |\n|---|---|---|---|")
    for name, options in {
        "OLS": {"variogram": TRUE},
        "iterated GLS, spherical": {"variogram": "spherical", "method": "irwgls"},
        "REML, spherical": {"variogram": "spherical"},
        "REML, `auto`": {},
        "GLS with the true variogram": {"variogram": TRUE},
    }.items():
        fits = (fit_regression(places, values, covariates=places, **options) for values in fields)
        tables = [fit.coefficients(ols=name == "OLS") for fit in fits]
        slope = {column: np.array([table[column][1] for table in tables]) for column in tables[0]}
        covered = np.mean((slope["lower"] <= SLOPE) & (slope["upper"] >= SLOPE))
        print(f"| {name} | {covered:.1%} | {slope['std_error'].mean():.3f} | {slope['estimate'].std():.3f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
