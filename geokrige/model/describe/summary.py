"""A fitted model in words, tables and JSON."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from geokrige.errors import counted
from geokrige.gis.crs.sphere import on_sphere, working_place
from geokrige.gis.crs.systems import crs_name
from geokrige.kriging import Kriging
from geokrige.kriging.fourier.modes import Modes
from geokrige.kriging.patches.smooth import PATCH_SIZE, needs_patches
from geokrige.kriging.series.slabs import SlabSolver
from geokrige.model.data.model_data import ModelData
from geokrige.model.data.surfaces import LIMITS, called
from geokrige.model.describe.learned import importance_table, learned_lines
from geokrige.model.describe.variables import variables, variables_table
from geokrige.model.fit.fitted import FittedModel
from geokrige.options.units import format_distance
from geokrige.regression.fit import Regression
from geokrige.regression.transforms.transform import Transform
from geokrige.variogram.structure import Structure


def coefficient_table(regression: Regression, **settings: Any) -> pd.DataFrame:
    """Return the coefficients by term. A known mean stands as an intercept with no error."""
    table, terms = regression.coefficients(**settings), regression.samples.terms
    if (mean := regression.samples.mean) is not None:
        row = {"estimate": mean, "std_error": 0, "lower": mean, "upper": mean}
        table, terms = {name: np.array([row.get(name, np.nan)], float) for name in table}, ("intercept",)
    return pd.DataFrame(table, index=pd.Index(terms, name="term"))


def describe_search(kriging: Kriging, local: bool) -> str:
    """Say which samples a prediction uses."""
    search, n = kriging.search, len(kriging.observations)
    if search.search == "global":
        return f"global, from all {counted(n, 'sample' if kriging.observations.variables == 1 else 'reading')}"
    if kriging.in_series and search.search == "smooth" and isinstance(kriging.solver, SlabSolver):
        return "smooth, an approximation that solves each stretch of the record with every place's nearest readings"
    if search.search == "smooth" and not needs_patches(kriging.system):
        return f"smooth, which here is one exact solution from all {counted(n, 'sample')}"
    if search.search == "smooth" and (modes := Modes.of(kriging.system)):
        return f"smooth, an approximation that solves for the field's {len(modes):,} longest waves from all samples"
    if search.search == "smooth":
        return f"smooth, an approximation that blends local solutions of some {PATCH_SIZE} samples"
    words = f"the {search.neighbors} nearest samples" if search.neighbors else "all samples"
    words += " of each variable" if kriging.observations.variables > 1 else ""
    words += " (and likewise of the known points)" if kriging.regression.known else ""
    words += f" within {format_distance(float(search.radius), local=local)}" if search.radius else ""
    words += f", shared among {search.sectors} sectors" if search.sectors > 1 else ""
    words += f", at least {search.min_neighbors}" if search.min_neighbors > 1 else ""
    return words + (", with a local trend" if search.local_trend else "")


def subject(data: ModelData, transform: Transform) -> str:
    """Name what is kriged, as in "log(zinc)"."""
    if transform.name == "indicator":
        return data.event(transform.to_dict()["limit"])
    return data.name if transform.name == "none" else f"{transform.name}({data.name})"


def still_rising(model: FittedModel) -> str | None:
    """Describe a fitted variogram that has not levelled off across the samples, whose range then means nothing."""
    variogram, extent = model.regression.variogram, model.regression.samples.locations.extent
    if model.data.axis or not model.regression.fitted_count or not variogram.bounded:
        return None
    # A drift has a sill but no part in the variogram among places, and this description would hide it.
    if model.regression.kernel.drifts or variogram(extent) >= 0.9 * variogram.sill:
        return None
    third = float(f"{extent / 3:.2g}")
    return (
        f"still rising at the longest distances: {' + '.join(s.family for s in variogram.structures)}, from a nugget "
        f"of {variogram.nugget:.3g} to {variogram(third):.3g} at {format_distance(third, local=model.data.local)}"
    ) + "".join(dict.fromkeys(_directions(each) for each in variogram.structures if each.ratio != 1))


def _directions(structure: Structure) -> str:
    if structure.polar:
        return f" east to west, with ratio {structure.ratio:.2g}"
    return f" along azimuth {structure.azimuth:.0f}, with ratio {structure.ratio:.2g}"


def describe_variogram(model: FittedModel) -> str:
    """Put the variogram in a line."""
    return still_rising(model) or f"{model.regression.variogram:.4g}"


def trend_notes(data: ModelData, regression: Regression) -> list[str]:
    """Explain the terms of the coefficient table."""
    lines = [f"{name} = {text}" for name, text in data.covariates.plain.descriptions.items()]
    if data.polynomial.degree:
        axes = "x, y and z, the Earth-centred axes," if on_sphere(data.crs) else "x and y"
        origin = ", ".join(f"{each:.12g}" for each in data.polynomial.origin)
        lines.insert(0, f"{axes} are in {'grid units' if data.local else 'km'} from ({origin}).")
    if data.axis and data.axis.dated and data.axis.names & set(data.covariates.columns):
        lines.append("In covariates, a date is its year with a fraction.")
    if regression.samples.mean is not None:
        lines.append("The mean is taken as known: simple kriging.")
    elif data.covariates.learned:
        lines.append("These are beside the learned trend, whose mean over the samples is about 0.")
    elif not data.width:
        lines.append("The intercept is the kriged mean.")
    return lines


def side_by_side(regression: Regression) -> pd.DataFrame:
    """Return the GLS table with the OLS one beside it, as text."""
    gls, ols = (coefficient_table(regression, ols=ols) for ols in (False, True))
    table = gls.join(ols[["estimate", "std_error", "p"]].add_prefix("OLS ")).rename_axis(None)
    digits = {"t": ".2f", "p": ".2g", "OLS p": ".2g", "std_error": ".4g", "OLS std_error": ".4g"}
    cells = {name: ["" if np.isnan(v) else format(v, digits.get(name, ".5g")) for v in table[name]] for name in table}
    return pd.DataFrame(cells, index=table.index)


def text(model: FittedModel) -> str:
    """Return the summary that ``geokrige fit`` prints."""
    data, regression, curve = model.data, model.regression, model.window_curve
    variogram = regression.variogram
    state = f"fitted by {regression.method}" if regression.fitted_count else "as given"
    state += "" if regression.converged else ", NOT converged"
    sections = [
        [f"Model of {subject(data, model.transform)}: {counted(len(data.xy), 'sample')} {working_place(data.crs)}"],
        [
            f"Trend by GLS, with 95% bounds and {regression.freedom:,} degrees of freedom (OLS ignores correlation)",
            *side_by_side(regression).to_string().splitlines(),
            *trend_notes(data, regression),
        ],
        [
            f"Variogram, {state}",
            *filter(None, [still_rising(model), f"{variogram:.4g}"]),
            *model.notes.about("along"),
            f"sill {variogram.sill:.4g}, log-likelihood {regression.log_likelihood:.4f}, AIC {regression.aic:.2f}",
        ],
    ]
    if data.covariates.learned:
        sections.insert(2, learned_lines(model))
    if data.secondaries:
        sections.append(
            ["Variables, with their direct and cross variograms", *variables_table(model).to_string().splitlines()]
        )
    if regression.ranking:
        rows = (f"{c.excess:8.1f}  {c.variogram:.3g}" for c in regression.ranking)
        sections.append(["Candidates, by penalised deviance above the best, before the final fit", *rows])
    if regression.history:
        rows = (
            f"{i:3}  {'' if r.change is None else f'{r.change:.4f}':>8}  {r.variogram:.4g}"
            for i, r in enumerate(regression.history, 1)
        )
        sections.append(["Rounds, with the largest fractional change", *rows])
    sections.append(
        [f"Search: {describe_search(model.kriging, data.local)}", *(f"{s:10g}  RMSE {e:.5g}" for s, e in curve)]
    )
    sections += [[line] for line in model.notes.about("approximation", "uncertainty", "floor")]
    if checks := model.checks:
        sections.append(
            [
                "Checks: whitened residuals should be independent and normal, with standard deviation 1",
                f"slope on the nearest neighbour: {checks.before.slope:.2f} (p {checks.before.p:.2g}) before, "
                f"{checks.after.slope:.2f} (p {checks.after.p:.2g}) after whitening",
                f"standard deviation {checks.std:.2f}, skewness {checks.skewness:.2f}, "
                f"excess kurtosis {checks.kurtosis:.2f}, normality p {checks.normality_p:.2g}",
            ]
        )
    return "\n\n".join("\n  ".join(section) for section in sections)


def html(model: FittedModel) -> str:
    """Return the summary for a notebook."""
    data, regression = model.data, model.regression
    lines = [*trend_notes(data, regression), f"Search: {describe_search(model.kriging, data.local)}."]
    return (
        f"<div><p><b>Model of {escape(subject(data, model.transform))}</b>: {counted(len(data.xy), 'sample')} "
        f"{escape(working_place(data.crs))}</p>{side_by_side(regression).to_html(border=0)}"
        f"<p><code>{regression.variogram:.4g}</code></p><p>{'<br>'.join(map(escape, lines))}</p></div>"
    )


def with_checks(model: FittedModel) -> dict[str, Any]:
    """Return what ``geokrige fit --json`` prints."""
    found = {**as_dict(model), "diagnostics": model.checks and finite(model.checks.to_dict())}
    if model.data.covariates.learned:
        found["importance"] = finite(importance_table(model).reset_index().to_dict("records"))
    return found


def as_dict(model: FittedModel) -> dict[str, Any]:
    """Return the fit as plain data, with None for what is not finite."""
    data, regression, search = model.data, model.regression, model.kriging.search
    gls, ols = (coefficient_table(regression, ols=ols).reset_index().to_dict("records") for ols in (False, True))
    found: dict[str, Any] = finite(
        {
            "value": data.name,
            **({} if data.category is None else {"class": data.category}),
            "n": len(data.xy),
            **({"variables": variables(model)} if data.secondaries else {}),
            **({"known": {"layers": list(data.known.names), "points": len(data.known.rows)}} if data.known else {}),
            **({"axis": data.axis.to_dict()} if data.axis else {}),
            **({"stretch": data.channel.stretch} if data.channel else {}),
            "crs": crs_name(data.crs),
            "method": regression.method,
            "converged": regression.converged,
            "log_likelihood": regression.log_likelihood,
            "aic": regression.aic,
            "coefficients": gls,
            "ols_coefficients": ols,
            "polynomial": vars(data.polynomial),
            "mean": regression.samples.mean,
            "transform": model.transform.to_dict(),
            "variogram": {**regression.variogram.to_dict(), "notation": str(regression.variogram)},
            "fitted_parameters": regression.fitted_count,
            "ranking": [{**vars(c), "variogram": str(c.variogram)} for c in regression.ranking],
            "history": [{**vars(r), "variogram": str(r.variogram)} for r in regression.history],
            "search": {option.name: getattr(search, option.name) for option in search.options()},
            "window_curve": [{"size": size, "rmse": rmse} for size, rmse in model.window_curve],
            "filter_nugget": model.kriging.filter_nugget,
            "uncertainty": model.stated.uncertainty,
            **{name: getattr(model.uncertainty.limits, name) for name in LIMITS},
            **{each.name: called(each) for each in model.data.covariates.surfaces if each.name in LIMITS},
            "units": model.stated.units,
            "decisions": model.notes.decisions,
            "warnings": model.notes.warnings,
        }
    )
    return found


def finite(item: Any) -> Any:
    """Return plain data that strict JSON can hold: None for NaN and infinities, text for odd labels."""
    if isinstance(item, dict):
        return {key: finite(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [finite(value) for value in item]
    item = item.item() if isinstance(item, np.generic) else item
    if isinstance(item, float):
        return item if np.isfinite(item) else None
    return item if item is None or isinstance(item, str | int) else str(item)
