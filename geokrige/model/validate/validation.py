"""How well the model predicts samples that it has not seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from geokrige.errors import InputError, counted, listed, rows_named
from geokrige.gis.crs.sphere import as_work_crs
from geokrige.gis.crs.systems import crs_name
from geokrige.gis.map_area import lay_out
from geokrige.gis.tables.columns import folded
from geokrige.gis.tables.ids import id_field, row_labels, same_id
from geokrige.gis.tables.qualifiers import PLACEHOLDER, lacks_qualifier
from geokrige.gis.vector.samples import read_samples
from geokrige.model.data.model_data import OF_ANY_TABLE, Attributes, ModelData
from geokrige.model.data.preparation import other_samples
from geokrige.model.data.secondary_reading import readings_at
from geokrige.model.describe.variables import measured_only_with_the_value
from geokrige.model.predict.targets import read_targets
from geokrige.model.predict.tiles import cell_probes
from geokrige.model.validate.baseline import NOTABLE, loss_to_average
from geokrige.model.validate.held_out import HeldOut
from geokrige.options import GridOptions
from geokrige.options.parsed import Options
from geokrige.regression.transforms.choosing import check_domain
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, only_warnings
from geokrige.uncertainty.lost_detail import may_be_smoothed
from geokrige.uncertainty.scores import summarised
from geokrige.variogram.locations import COINCIDENT

SCORES = ("n", "rmse", "mae", "bias", "msdr", "coverage", "crps")
MAP_SCORES = ("rmse", "mae", "coverage", "crps")
_IF_LEARNING_HURT = "Drop `learn_from`, or give it only the covariates that are likely to matter."
_IF_KNOWN_HURT = (
    "The samples beside the lines disagree with them. Check their values and their datum, keep only the stretches "
    "where the value is truly known, or drop `known`."
)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Scores of predictions at held-out samples, in the value's own units.

    Attributes
    ----------
    scheme : str
        How the samples were held out.
    n : int
        The samples that could be predicted.
    rmse, mae, bias : float
        The bias is the mean of prediction less value: above zero, the map is too high.
    msdr : float
        The mean squared error over its variance, on the kriged scale. Near 1, the standard errors are honest.
    coverage : float
        The share of the samples inside their interval, which should be near ``level``.
    crps : float
        The continuous ranked probability score; lower is better.
    map : dict or None
        The same scores for the map: of the model's own samples, each left out with so many of its neighbours that it
        is as far from the rest as the map's cells are. On lines or clusters, these are the ones to quote.
    without_secondary : dict or None
        If the model has secondaries: all these scores, with ``map``, from the value alone.
    without_known : dict or None
        If the model has known lines: all these scores, with ``map``, without them.
    without_learned : dict or None
        If the model has a learned trend: all these scores, with ``map``, without it and under an ``auto`` variogram.
    by_place : dict or None
        If the model has a time or a depth: these scores with all readings of a station or profile left out together.
        They hold where there is none, and those of single readings hold in the gaps of one.
    """

    scheme: str
    level: float
    n: int
    rmse: float
    mae: float
    bias: float
    msdr: float
    coverage: float
    crps: float
    map: dict[str, float] | None
    without_secondary: dict[str, Any] | None
    by_place: dict[str, float] | None
    without_known: dict[str, Any] | None
    without_learned: dict[str, Any] | None
    _held: HeldOut

    @property
    def residuals(self) -> Any:
        """A GeoDataFrame of the samples: any id, value, prediction, std_error, residual, z_score and suspect."""
        return self._held.data.source_layer(**self._held.columns)

    @property
    def suspects(self) -> list[Any]:
        """The rows that are farther from their prediction than chance explains, the worst first."""
        return list(row_labels(suspects_of(self._held).labels).tolist())

    def to_dict(self) -> dict[str, Any]:
        """Return what ``geokrige validate --json`` prints."""
        found = {name: getattr(self, name) for name in (*SCORES, "level", "scheme", "suspects", "map")}
        if screened := self._held.model.screened:
            found["screened"] = screened.data.n
        if named := id_field(suspects_of(self._held).labels):
            found["suspect_ids"] = named["id"].tolist()
        parts = ("without_secondary", "without_known", "without_learned", "by_place")
        return found | {name: part for name in parts if (part := getattr(self, name))}

    def summary(self) -> str:
        """Return the scores as text."""
        name, units = self._held.data.name, self._held.model.units
        own = "held out" if len(self.scheme) >= 14 else self.scheme
        columns = {"map": self.map, own: self.to_dict()}
        if axis := self._held.data.axis:
            own = "by reading" if self.scheme == "leave-one-out" else own
            columns = {"map": self.map, f"by {axis.place}": self.by_place, own: self.to_dict()}
        rows = (
            ("RMSE", "rmse", ".4g", f"the typical error{f', in {units}' if units else ''}"),
            ("MAE", "mae", ".4g", ""),
            ("bias", "bias", ".3g", "prediction less value"),
            ("MSDR", "msdr", ".3g", "near 1 if the standard errors are honest"),
            ("coverage", "coverage", ".1%", f"of the {100 * self.level:g}% intervals"),
            ("CRPS", "crps", ".4g", ""),
        )
        lines = [
            *filter(None, [" ".join(loss_to_average(self._held))]),
            f"Validation of {name}: {self.scheme}, {counted(self.n, 'sample')}"
            + ("; and at the map's distances from them" if self.map else ""),
            " " * 12 + "".join(f"{title:15}" for title, scores in columns.items() if scores).rstrip(),
        ]
        for title, key, digits, remark in rows:
            cells = "".join(f"{scores[key]:<15{digits}}" for scores in columns.values() if scores)
            lines.append(f"  {title:10}{cells}{remark}".rstrip())
        lines += map(" ".join, remarks(self._held))
        if self.map and (kriged := self._held.model.data.columns):
            lines.append(
                f"The map's scores krige {listed(map(repr, kriged))} too, as a map must. "
                "The other scores hold only at places where that was measured."
            )
        if self.suspects:
            lines.append(
                f"Suspect, far from what their neighbours predict: {rows_named(suspects_of(self._held).labels)}"
            )
        return "\n".join(lines)

    def plot(self, ax: Any = None) -> Any:
        """Draw each sample against its prediction. Return the Axes."""
        from geokrige.plots.figures import given_or_new

        return validation_drawing(self._held)(given_or_new(ax))

    def __repr__(self) -> str:
        return self.summary()


def suspects_of(held: HeldOut) -> ModelData:
    """Return the samples that are farther from their prediction than chance explains, the worst first."""
    rows = np.flatnonzero(held.columns["suspect"])
    return held.data.subset(rows[np.argsort(-np.abs(held.columns["z_score"][rows]))])


def validation_drawing(held: HeldOut) -> Callable[[Any], Any]:
    """Return what draws each sample against its prediction on an Axes."""
    from geokrige.plots.statistics import plot_validation

    values, predictions, suspect = (held.columns[name] for name in ("value", "prediction", "suspect"))
    name = held.data.name + (f" ({held.model.units})" if held.model.units else "")
    return partial(plot_validation, values=values, predictions=predictions, suspect=suspect, name=name)


def validation_of(held: HeldOut) -> Validation:
    """Return the scores over the samples that could be predicted."""
    on_map = summarised(held.on_map) if held.on_map else None
    parts: dict[str, Any] = {"map": on_map}
    without = {"without_secondary": held.alone, "without_known": held.unaided, "without_learned": held.unlearned}
    for name, other in without.items():
        parts[name] = other and {**summarised(other.each), "map": summarised(other.on_map) if other.on_map else None}
    parts["by_place"] = summarised(held.by_place) if held.by_place else None
    return Validation(held.scheme, held.level, **summarised(held.each), **parts, _held=held)


def remarks(held: HeldOut) -> list[tuple[str, str]]:
    """Return the caveats on the scores, and what each part of the model did to them, as leads and sentences."""
    each = (screening_caveat, map_caveat, secondaries_verdict, known_verdict, learned_verdict)
    return [(said[0], said[1]) for remark in each if (said := remark(held))]


def map_caveat(held: HeldOut) -> tuple[str, ...]:
    """Say, as a lead and some sentences, if the map may be worse than its scores."""
    if held.on_map is None or not may_be_smoothed(held.model.regression):
        return ()
    allowed = " The standard errors allow for that." if held.model.uncertainty.calibration else ""
    return (
        "The map's error may be larger.",
        f"If the readings were smoothed along their lines, these scores miss the detail that was lost.{allowed}",
    )


def screening_caveat(held: HeldOut) -> tuple[str, ...]:
    """Say, as a lead and a sentence, if the scores leave out samples that were screened."""
    own = held.data is held.model.data or held.on_map is not None  # a hold-out is never screened
    return held.model.screened.caveat if held.model.screened and own else ()


def map_cautions(held: HeldOut) -> list[str]:
    """Return what must be read with a map's scores."""
    cautions = [" ".join(caveat) for caveat in (screening_caveat(held), map_caveat(held)) if caveat]
    if _effects(held, held.alone)[-1:] == ["hurt"]:
        cautions.append(f"The secondaries made the map worse. {_if_secondaries_hurt(held)}")
    if "hurt" in _effects(held, held.unaided):
        cautions.append(f"{known_verdict(held)[0]} {_IF_KNOWN_HURT}")
    if _effects(held, held.unlearned)[-1:] == ["hurt"]:
        cautions.append(f"The learned trend made the map worse. {_IF_LEARNING_HURT}")
    return cautions


def cautions_of(validation: Validation) -> list[str]:
    """Return those, after the warning that the map is worse than the samples' average if it is."""
    held = validation._held  # noqa: SLF001
    return [*filter(None, [" ".join(loss_to_average(held))]), *map_cautions(held)]


def _errors(held: HeldOut) -> list[float]:
    """Return the RMSE at the samples, and on the map if that is known."""
    return [summarised(part)["rmse"] for part in (held.each, held.on_map) if part]


def _effects(held: HeldOut, without: HeldOut | None) -> list[str]:
    """Return what a part of the model did to each of the `_errors`, given the scores ``without`` it."""
    pairs = zip(_errors(held), _errors(without), strict=False) if without else ()
    gains = [1 - new / old if old else 0.0 for new, old in pairs]
    return ["hurt" if gain < -NOTABLE else "helped" if gain > NOTABLE else "made little difference" for gain in gains]


def _if_secondaries_hurt(held: HeldOut) -> str:
    advice = "For a map, drop them; or give a skewed one as log(COLUMN), since the relation must be a straight one."
    if held.model.data.covariates.terms:
        advice += " A secondary that a covariate already stands for does harm: keep only one of the two."
    return advice


def _compared(held: HeldOut, without: HeldOut, what: str, pronoun: str = "them") -> tuple[str, str]:
    """Say what something did to the scores, as a lead and a sentence."""
    words, places = _effects(held, without), (held.scheme, "at the map's distances")
    lead = f"The {what} {words[0]}" + (f" at the samples, and {words[1]} on the map." if len({*words}) > 1 else ".")
    scores = (
        f"{new:.4g} with {pronoun} and {old:.4g} without ({at})"
        for new, old, at in zip(_errors(held), _errors(without), places, strict=False)
    )
    return lead, f"The RMSE is {', and '.join(scores)}."


def known_verdict(held: HeldOut) -> tuple[str, ...]:
    """Say whether the known lines helped, as a lead and a sentence; nothing if there are none."""
    if held.unaided is None:
        return ()
    lead, text = _compared(held, held.unaided, "known lines")
    unseen = "Samples far from the lines cannot show what those do beside them."
    return lead, f"{text} {_IF_KNOWN_HURT if 'hurt' in lead else '' if 'helped' in lead else unseen}".strip()


def learned_verdict(held: HeldOut) -> tuple[str, ...]:
    """Say whether the learned trend helped, as a lead and a sentence; nothing if there is none."""
    if held.unlearned is None:
        return ()
    lead, text = _compared(held, held.unlearned, "learned trend", "it")
    return lead, f"{text} {_IF_LEARNING_HURT}" if _effects(held, held.unlearned)[-1] == "hurt" else text


def secondaries_verdict(held: HeldOut) -> tuple[str, ...]:
    """Say whether the secondaries helped, as a lead and a sentence; nothing if there are none."""
    if held.alone is None:
        return ()
    if held.model.regression.alone is None:
        return "No secondary is used.", "None is related to the value, so this is the value kriged alone."
    lead, text = _compared(held, held.alone, "secondaries")
    if tied := measured_only_with_the_value(held.model):
        where = " on the map" if held.scheme == "hold-out" else ""
        text += f" {listed(tied)}: measured only with the value, so left out with it{where}, as new places have none."
    if _effects(held, held.alone)[-1] == "hurt":
        text += f" {_if_secondaries_hurt(held)}"
    return lead, text


def area_probes(data: ModelData, grid: GridOptions) -> Floats | None:
    """Return places that stand for the map which grid options describe; None, for the hull, if they name no area."""
    if not grid.changed().keys() & {"mask", "bounds", "like"}:
        return None
    with only_warnings():
        return cell_probes(data, *lay_out(grid, data.xy, data.crs, Notes(), data.source_crs))


def read_holdout(parsed: Options, data: ModelData, transform: str, notes: Notes) -> ModelData | None:
    """Read other samples of the same value with their covariates, if the options name any.

    They are read as the model's own were, but for the reading options that are given now.
    """
    options = parsed.validation
    if options.holdout is None:
        return None
    if options.folds or options.spatial_blocks or options.groups:
        raise InputError("`holdout` predicts other samples, so it takes no `folds`, `spatial_blocks` or `groups`.")
    frame = read_targets(options.holdout, data, parsed, notes, readings=True)
    given = {key: value for key, value in parsed.reading.changed().items() if key in OF_ANY_TABLE}
    reading = replace(
        replace(data.reading, **given),
        value=data.name,
        id=same_id(data.labels, frame),
        crs=crs_name(frame.crs),
        work_crs=data.crs and as_work_crs(data.crs),
    )
    if reading.qualifier_column == data.reading.qualifier_column and lacks_qualifier(frame, data.name, reading):
        notes.say(f"The `holdout` has no column {reading.qualifier_column!r}, so no qualifiers apply to it.")
        reading = replace(reading, qualifier_column=None)
    samples = read_samples(frame, reading, notes, category=data.category)
    named = (parsed.model.error_column or data.error_column or "").replace(PLACEHOLDER, data.name)
    errors = next((name for name in samples.table.columns if named and folded(name) == folded(named)), None)
    if errors is None and data.readings.errors.any():
        notes.warn("The samples have measurement errors, but the `holdout` is taken as exact. Name its `error_column`.")
    held = other_samples(data, samples, data.covariates.descriptions, errors, reading, notes)
    if data.axis and held.axis:
        data.axis.warn_if_beyond(held.axis.levels[:, 0], notes)
    held = replace(held, attributes=Attributes(), secondaries=readings_at(frame, data, parsed.reading, notes))
    check_domain(transform, held.values)
    _warn_of_shared(held, data, notes)
    return held


def _warn_of_shared(held: ModelData, own: ModelData, notes: Notes) -> None:
    """Warn of hold-out samples with the place, level and value of one that the model has."""
    ours, theirs = (
        np.column_stack([each.coordinates(each.xy), each.values, *([each.axis.levels[:, 0]] if each.axis else [])])
        for each in (own, held)
    )
    spread = np.ptp(ours, axis=0)
    spread[spread == 0] = 1
    distances = cKDTree(ours / spread).query(theirs / spread, distance_upper_bound=COINCIDENT)[0]
    if (shared := np.isfinite(distances)).any():
        notes.warn(
            f"The model was fitted to {shared.sum():,} of the {counted(held.n, 'sample')} in the `holdout` "
            f"({rows_named(held.labels[shared])}), so the scores are too good. Leave those out of one of the two."
        )
