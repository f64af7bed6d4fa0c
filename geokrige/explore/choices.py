"""All that a person has chosen on the page, and the options of ``geokrige map`` that say the same."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from geokrige.explore.dials import Dials
from geokrige.explore.folder import Folder
from geokrige.options import FIT_GROUPS, MAP_GROUPS, ModelOptions, ReadOptions
from geokrige.options.command_line import command_line, command_words
from geokrige.options.parsed import Options
from geokrige.variogram import Variogram

# After a change of one of these, a row's number means another sample.
_RENUMBERING = {"layer", "wide"}


@dataclass(frozen=True)
class Choices:
    """A source, the options, and the two things that are done by hand.

    Attributes
    ----------
    left_out : dict
        The names of the samples that were clicked away, by their rows.
    moved : (Variogram, Dials) or None
        The fitted variogram, and where its sliders now stand.
    """

    source: str | None
    options: Options
    left_out: dict[Any, str] = field(default_factory=dict)
    moved: tuple[Variogram, Dials] | None = None

    def opening(self, source: str) -> Self:
        """Start afresh with another file. How the work is run stays."""
        return type(self)(
            source, Options(run=self.options.run, cluster=self.options.cluster, remote=self.options.remote)
        )

    def setting(self, **keywords: Any) -> Self:
        """Set some options. A variogram that was moved for other values or another trend is fitted again."""
        refit = keywords.keys() & {*ReadOptions.names(), *ModelOptions.names()} - {"id"}
        return replace(
            self,
            options=self.options.updated(**keywords),
            left_out={} if keywords.keys() & _RENUMBERING else self.left_out,
            moved=None if refit else self.moved,
        )

    def as_options(self, *conditions: str) -> Options:
        """Return the options with what was done by hand among them, for the rows that also meet ``conditions``."""
        options = self.options
        if self.left_out:
            conditions = (f"rowid NOT IN ({', '.join(map(_literal, self.left_out))})", *conditions)
        if conditions:
            own = (options.reading.where or "").strip()
            own += "\n" * ("--" in own)  # a comment at its end would swallow the rest
            options = options.updated(where=" AND ".join([*[f"({own})"] * bool(own), *conditions]))
        if self.moved:
            options = options.updated(variogram=str(self.moved[1].applied(self.moved[0])))
            # Left alone, a given variogram would also switch to the textbook errors, and the scores would leap.
            if self.options.model.variogram == "auto" and options.uncertainty.uncertainty is None:
                options = options.updated(uncertainty="calibrated")
        return options

    def words(self, out: str) -> list[str]:
        """Return the arguments of the command that writes this map."""
        return command_words(["map", self.source, "--out", out], *self.as_options().among(*FIT_GROUPS, *MAP_GROUPS))

    def command(self, out: str) -> str:
        """Return that command as it is typed."""
        return command_line(["map", self.source, "--out", out], *self.as_options().among(*FIT_GROUPS, *MAP_GROUPS))

    def check(self, folder: Folder) -> None:
        """Refuse what would be read from outside the folder. These are all the paths that the page can set."""
        options = self.options
        for path in filter(None, (self.source, options.grid.mask)):
            folder.check_file(path)
        for definition in (options.model.covariates or {}).values():
            folder.check_definition(definition)
        for crs in filter(None, (options.reading.crs, options.reading.work_crs)):
            folder.check_crs(crs)

    def named(self) -> tuple[str, ...]:
        """Return the texts that `check` looks at."""
        options = self.options
        texts = (self.source, options.grid.mask, options.reading.crs, options.reading.work_crs)
        return tuple(filter(None, (*texts, *(options.model.covariates or {}).values())))


def _literal(row: Any) -> str:
    return str(row) if isinstance(row, int) else "'" + str(row).replace("'", "''") + "'"
