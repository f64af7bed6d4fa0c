"""``zones.csv``: the mean of each map over each of some polygons, as `geokrige predict` gives it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from geokrige.errors import InputError
from geokrige.gis.crs.systems import crs_name
from geokrige.gis.tables.columns import folded
from geokrige.gis.vector.polygons import polygons_on, read_areas
from geokrige.gis.vector.samples import Samples
from geokrige.jobs.areas import Area
from geokrige.jobs.fingerprints import fingerprint
from geokrige.jobs.job_file import Job
from geokrige.jobs.records import Record
from geokrige.mapping.uniform import known_results
from geokrige.model.describe.summary import finite
from geokrige.model.fit.fitted import FittedModel, exceed_name
from geokrige.model.predict.areas import Polygons, mean_datum
from geokrige.model.predict.features import RESULTS, predict_at
from geokrige.model.predict.levels import Levels
from geokrige.model.predict.targets import holds_polygons
from geokrige.model.predict.zones import named_zones
from geokrige.model.refusals import check_targets
from geokrige.options import IntervalOptions
from geokrige.options.parsed import Options
from geokrige.runtime.arrays import Floats
from geokrige.runtime.notes import Notes, silenced

#: By a zone's digest, each result's number at each of the map's levels.
Means = dict[str, dict[str, list[float | None]]]


@dataclass(frozen=True, eq=False)
class JobZones:
    """The polygons, indexed by name.

    Attributes
    ----------
    options : Options
        Only those that bear on a given model's means.
    digests : list of str
        For each zone, what changes when its means under one model do. Its name is no part of that.
    overlaps : mapping of arrays (zones,)
        By region, the share of each zone that its maps cover.
    """

    frame: Any
    options: Options
    digests: list[str]
    overlaps: Mapping[str, Floats]

    @classmethod
    def read(cls, job: Job, samples: Samples, areas: Sequence[Area], columns: Collection[str]) -> Self:
        """Read the job's zones. Of their columns, those of the covariates are used, as by `geokrige predict`."""
        frame = read_areas(job.resolve(str(job.own.zones)), samples.crs, "zones", samples.source_crs)
        if not holds_polygons(frame):
            raise InputError(f"zones: {job.own.zones} has points or lines. Give a layer of only polygons.")
        if (field := job.written.zones.zone_field) is not None:
            frame = named_zones(frame, field)
        used = [name for name in frame.columns if folded(name) in set(map(folded, columns))]
        frame, given = frame[[*used, frame.geometry.name]], job.written
        options = Options().updated(**given.given_in(IntervalOptions))
        common = crs_name(frame.crs), given.intervals.changed(), used
        digests = [fingerprint(common, row[:-1], row[-1].wkb)[:16] for row in frame.itertuples(index=False, name=None)]
        drawn = polygons_on(frame.reset_index(drop=True), areas[0].grid, "zones", samples.crs).geometry
        overlaps = {area.name: _overlap(drawn, area).reindex(range(len(frame)), fill_value=0) for area in areas}
        if not any(shares.any() for shares in overlaps.values()):
            raise InputError(f"zones: no polygon of {job.own.zones} overlaps the maps. Check their CRS.")
        return cls(frame, options, digests, {k: v.to_numpy() for k, v in overlaps.items()})

    @property
    def results(self) -> list[str]:
        """The names of what is given for a zone."""
        return [*RESULTS, *map(exceed_name, self.options.intervals.exceed)]

    def of(self, area: Area) -> Self:
        """Return the zones that an area's model speaks for: all, unless it is fitted to that region alone."""
        rows = np.flatnonzero((self.overlaps[area.name] > 0) | (area.near is None))
        return replace(self, frame=self.frame.iloc[rows], digests=[self.digests[i] for i in rows], overlaps={})

    def are_in(self, record: Record) -> bool:
        """Say whether a map's record has the means of all these zones."""
        return all(digest in record.zones for digest in self.digests)

    def means(self, model: FittedModel, levels: Mapping[str, Sequence[Any]], notes: Notes) -> Means:
        """Return the means at a map's levels, which are as `stored_levels` gives them."""
        if not self.digests:
            return {}
        options = self.options.updated(**{f"{axis}s": list(map(str, values)) for axis, values in levels.items()})
        frame = self.frame.reset_index(drop=True)
        check_targets(model.data, frame)
        with silenced():
            found = predict_at(model, frame, options, notes)
        # The zones are repeated for each level.
        columns = {name: found[name].to_numpy().reshape(-1, len(frame)).T.tolist() for name in self.results}
        return {digest: finite({name: columns[name][i] for name in columns}) for i, digest in enumerate(self.digests)}

    def uniform_means(self, value: float, levels: Mapping[str, Sequence[Any]], model: FittedModel | None) -> Means:
        """Return the means of a map of one value, whose error is unknown. A ``model`` brings its datum."""
        values, count = np.full(len(self.digests), value), sum(map(len, levels.values())) or 1
        if model and self.digests:
            polygons = Polygons.outlines(model, self.frame)
            values = model.from_datum(values, mean_datum(polygons, None, np.zeros(len(values))))
        known = [known_results(each, self.options.intervals) for each in values.tolist()]
        return {
            digest: {name: [finite(results.get(name))] * count for name in self.results}
            for digest, results in zip(self.digests, known, strict=True)
        }

    def table(self, maps: Iterable[tuple[Mapping[str, Any], Record]], axis: str | None) -> pd.DataFrame:
        """Return a row for each map, level and zone, from the maps' rows of the summary and their records.

        Where a record has no mean, the results are empty.
        """
        rows, names, results = [], self.frame.index.tolist(), self.results
        for row, record in maps:
            group, overlaps = (row["value"], row["by"], row["region"]), self.overlaps[row["region"]].tolist()
            for band, level in enumerate(next(iter(record.levels.values()), [None])):
                for name, digest, overlap in zip(names, self.digests, overlaps, strict=True):
                    means = record.zones.get(digest)
                    found = [means[result][band] if means else None for result in results]
                    rows.append((*group, level, name, *found, overlap))
        table = pd.DataFrame(rows, columns=["value", "by", "region", axis or "level", "zone", *results, "overlap"])
        return table if axis or table["level"].notna().any() else table.drop(columns="level")


def stored_levels(levels: Levels | None) -> dict[str, list[Any]]:
    """Return a map's levels as its record holds them: under the axis' name, numbers or dates in ISO 8601."""
    return {levels.name: levels.labels if levels.axis.dated else list(levels.values)} if levels else {}


def _overlap(shapes: Any, area: Area) -> Any:
    """Return the share of each polygon inside an area. Slivers along a common border count for nothing."""
    covered = shapely.Polygon(area.grid.corners)
    covered = covered if area.outline is None else shapely.intersection(covered, area.outline)
    polygons = shapes.to_numpy()
    return pd.Series(
        shapely.area(shapely.intersection(polygons, covered)) / shapely.area(polygons), shapes.index
    ).round(4)
