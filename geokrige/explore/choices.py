"""All that a person has chosen on the page, and the options of ``geokrige map`` that say the same."""

from dataclasses import dataclass, replace
from typing import Any, Self

from geokrige.explore.dials import Dials
from geokrige.explore.folder import Folder, Stamp, stamp_of
from geokrige.options import (
    FIT_GROUPS,
    MAP_GROUPS,
    ClusterOptions,
    ModelOptions,
    ReadOptions,
    RemoteOptions,
    RunOptions,
)
from geokrige.options.command_line import command_line, command_words
from geokrige.options.parsed import Options
from geokrige.variogram import Variogram


@dataclass(frozen=True)
class LeftOut:
    """What was clicked away: some rows, or the ``station`` that has a name in a column.

    ``xy`` is on the map. The rows' numbers hold only for the file that had the ``stamp``.
    """

    name: str
    xy: tuple[float, float]
    rows: tuple[Any, ...] = ()
    stamp: Stamp = ()
    station: tuple[str, str] | None = None


@dataclass(frozen=True)
class Choices:
    """A source, the options, and what is done by hand.

    Attributes
    ----------
    moved : (Variogram, Dials) or None
        The fitted variogram, and where its sliders now stand.
    family_picked : bool
        Whether the option ``variogram`` was set on the page, and not on the command line.
    """

    source: str | None
    options: Options
    left_out: tuple[LeftOut, ...] = ()
    moved: tuple[Variogram, Dials] | None = None
    family_picked: bool = False

    @property
    def measured(self) -> tuple[Any, ...]:
        """The file, the layer and the value. After a change of one, a row holds another measurement."""
        return self.source, self.options.reading.layer, self.options.reading.value

    def opening(self, source: str) -> Self:
        """Start afresh with another file. How the work is run stays."""
        if source == self.source:
            return self
        return type(self)(source, Options().updated(**self.options.given_in(RunOptions, ClusterOptions, RemoteOptions)))

    def setting(self, **keywords: Any) -> Self:
        """Set some options. A variogram that was moved for other values or another trend is fitted again."""
        refit = keywords.keys() & {*ReadOptions.names(), *ModelOptions.names()} - {"id"}
        changed = replace(self, options=self.options.updated(**keywords))
        return replace(
            changed,
            left_out=self.left_out if changed.measured == self.measured else (),
            moved=None if refit else self.moved,
            family_picked=keywords["variogram"] is not None if "variogram" in keywords else self.family_picked,
        )

    def as_options(self, *conditions: str) -> Options:
        """Return the options with what was done by hand among them, for the rows that also meet ``conditions``."""
        options = self.options
        if conditions := (*_excluding(self.left_out), *conditions):
            own = (options.reading.where or "").strip()
            own += "\n" * ("--" in own)  # a comment at its end would swallow the rest
            options = options.updated(where=" AND ".join([*[f"({own})"] * bool(own), *conditions]))
        if self.moved:
            options = options.updated(variogram=str(self.moved[1].applied(self.moved[0])))
        # Left alone, a given variogram would also switch to the textbook errors, and the scores would leap.
        was_auto = self.family_picked or (self.moved and self.options.model.variogram == "auto")
        return options.updated(uncertainty=options.uncertainty.uncertainty or "calibrated") if was_auto else options

    def words(self, out: str) -> list[str]:
        """Return the arguments of the command that writes this map."""
        return command_words(["map", self.source, "--out", out], *self.as_options().among(*FIT_GROUPS, *MAP_GROUPS))

    def command(self, out: str) -> str:
        """Return that command as it is typed."""
        return command_line(["map", self.source, "--out", out], *self.as_options().among(*FIT_GROUPS, *MAP_GROUPS))

    def stamp(self) -> Stamp:
        """Return what changes when the samples' files are edited."""
        return stamp_of(self.source, self.options.reading.sites)

    def check(self, folder: Folder) -> None:
        """Refuse what would be read from outside the folder."""
        checks = folder.check_file, folder.check_definition, folder.check_crs
        for check, texts in zip(checks, self._paths(), strict=True):
            for text in filter(None, texts):
                check(text)

    def named(self) -> tuple[str, ...]:
        """Return the texts that `check` looks at."""
        return tuple(text for texts in self._paths() for text in texts if text)

    def _paths(self) -> tuple[list[Any], list[Any], list[Any]]:
        """Return all that the page can set and that may name a file: the layers, the covariates and the CRSs."""
        reading, covariates = self.options.reading, self.options.model.covariates or {}
        layers = [self.source, reading.sites, self.options.grid.mask]
        return layers, list(covariates.values()), [reading.crs, reading.work_crs]


def _excluding(left_out: tuple[LeftOut, ...]) -> list[str]:
    """Return the conditions that the other rows meet."""
    rows = dict.fromkeys(row for each in left_out for row in each.rows)
    conditions = [f"rowid NOT IN ({', '.join(map(_literal, rows))})"] if rows else []
    stations = [each.station for each in left_out if each.station]
    for column in dict(stations):
        quoted = '"' + column.replace('"', '""') + '"'
        names = ", ".join(_literal(name) for other, name in stations if other == column)
        conditions.append(f"coalesce({quoted} NOT IN ({names}), 1)")  # a row with no name stays
    return conditions


def _literal(cell: Any) -> str:
    return str(cell) if isinstance(cell, int) else "'" + str(cell).replace("'", "''") + "'"
