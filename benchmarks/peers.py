"""The other kriging packages, each used as its manual shows for an automatic fit."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def run_r(script, **tables):
    """Run R code in which each table is a data frame, and return the list that it leaves in ``result``."""
    with tempfile.TemporaryDirectory() as folder:
        lines = ["suppressMessages({library(sp); library(gstat); library(jsonlite)})"]
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(Path(folder) / f"{name}.csv", index=False)
            lines.append(f"{name} <- read.csv('{name}.csv')")
        lines += [script, "write_json(result, 'result.json', digits = NA, auto_unbox = TRUE, na = 'null')"]
        (Path(folder) / "run.R").write_text("\n".join(lines))
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return json.loads((Path(folder) / "result.json").read_text())


def gstat(xy, values, drift, targets, target_drift):
    """Let fit.variogram choose the start, the family and Matérn's smoothness."""
    names = [f"d{i}" for i in range(drift.shape[1])]
    found = run_r(
        f"""
        coordinates(train) <- ~x + y; coordinates(test) <- ~x + y
        formula <- z ~ {" + ".join(names) or 1}
        bins <- variogram(formula, train)
        for (families in list(c("Sph", "Exp", "Mat"), c("Sph", "Exp"), "Sph", "Exp")) {{
          k <- try(krige(formula, train, test, debug.level = 0,
                         fit.variogram(bins, vgm(NA, families, NA, NA), fit.kappa = "Mat" %in% families)))
          if (!inherits(k, "try-error")) break  # a fit can end with a negative range
        }}
        result <- if (inherits(k, "try-error")) matrix(NA, 2, length(test)) else list(k$var1.pred, k$var1.var)
        """,
        train=pd.DataFrame(np.column_stack([xy, values, drift]), columns=["x", "y", "z", *names]),
        test=pd.DataFrame(np.column_stack([targets, target_drift]), columns=["x", "y", *names]),
    )
    return np.array(found, dtype=float)


def pykrige(xy, values, drift, targets, target_drift):
    """Use the automatic fit of a spherical variogram; with a drift, to the least-squares residuals."""
    from pykrige import OrdinaryKriging, UniversalKriging

    fitted = OrdinaryKriging(*xy.T, _residuals(values, drift), variogram_model="spherical")
    if not drift.size:
        return np.array(OrdinaryKriging(*xy.T, values, variogram_model="spherical").execute("points", *targets.T))
    parameters = dict(zip(("psill", "range", "nugget"), fitted.variogram_model_parameters, strict=True))
    kriging = UniversalKriging(
        *xy.T, values, "spherical", parameters, drift_terms=["specified"], specified_drift=list(drift.T)
    )
    return np.array(kriging.execute("points", *targets.T, specified_drift_arrays=list(target_drift.T)))


def gstools(xy, values, drift, targets, target_drift):
    """Fit several families to the standard bins, and keep the one with the best R squared."""
    import gstools as gs

    bins, fits = gs.vario_estimate(xy.T, _residuals(values, drift)), []
    for family in (gs.Spherical, gs.Exponential, gs.Matern):
        try:
            model = family(dim=2)
            fits.append((model.fit_variogram(*bins, return_r2=True, max_eval=5000)[2], model))
        except RuntimeError:  # the curve fit did not converge
            continue
    if not fits:
        return np.full((2, len(targets)), np.nan)
    model = max(fits, key=lambda fit: fit[0])[1]
    kriging = gs.Krige(model, xy.T, values, ext_drift=drift.T if drift.size else None)
    return np.array(kriging(targets.T, ext_drift=target_drift.T if drift.size else None))


def gpboost(xy, values, drift, targets, target_drift, **settings):
    """Use maximum likelihood with the package's default covariance."""
    import gpboost as gpb

    model = gpb.GPModel(gp_coords=xy, likelihood="gaussian", **settings)
    model.fit(y=values, X=np.column_stack([np.ones(len(xy)), drift]))
    design = np.column_stack([np.ones(len(targets)), target_drift])
    found = model.predict(gp_coords_pred=targets, X_pred=design, predict_var=True, predict_response=True)
    return np.array([found["mu"], found["var"]])


def _residuals(values, drift):
    design = np.column_stack([np.ones(len(values)), drift])
    return values - design @ np.linalg.lstsq(design, values)[0]


PEERS = {"gstat": gstat, "PyKrige": pykrige, "GSTools": gstools, "GPBoost": gpboost}
