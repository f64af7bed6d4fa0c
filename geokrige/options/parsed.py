"""All the options of one call, checked and typed. A public function makes one, and only it travels down."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from geokrige import options as groups
from geokrige.options.declaration import OptionGroup, check_names, groups_in


@dataclass(frozen=True, kw_only=True)
class Options:
    """One object for each group of options. Those that were not given have their defaults.

    Attributes
    ----------
    given : set of str
        The keywords that the user gave, even if with the default value. A saved model keeps its own for the others.
    """

    reading: groups.ReadOptions = groups.ReadOptions()
    model: groups.ModelOptions = groups.ModelOptions()
    protection: groups.ProtectionOptions = groups.ProtectionOptions()
    bins: groups.BinOptions = groups.BinOptions()
    search: groups.SearchOptions = groups.SearchOptions()
    uncertainty: groups.UncertaintyOptions = groups.UncertaintyOptions()
    grid: groups.GridOptions = groups.GridOptions()
    levels: groups.LevelOptions = groups.LevelOptions()
    change: groups.ChangeOptions = groups.ChangeOptions()
    datum: groups.DatumOptions = groups.DatumOptions()
    block: groups.BlockOptions = groups.BlockOptions()
    totals: groups.TotalOptions = groups.TotalOptions()
    intervals: groups.IntervalOptions = groups.IntervalOptions()
    targets: groups.TargetOptions = groups.TargetOptions()
    validation: groups.ValidationOptions = groups.ValidationOptions()
    pairs: groups.PairOptions = groups.PairOptions()
    simulation: groups.SimulationOptions = groups.SimulationOptions()
    zones: groups.ZoneOptions = groups.ZoneOptions()
    design: groups.DesignOptions = groups.DesignOptions()
    contours: groups.ContourOptions = groups.ContourOptions()
    output: groups.OutputOptions = groups.OutputOptions()
    run: groups.RunOptions = groups.RunOptions()
    cluster: groups.ClusterOptions = groups.ClusterOptions()
    remote: groups.RemoteOptions = groups.RemoteOptions()
    job: groups.JobOptions = groups.JobOptions()
    given: frozenset[str] = field(default_factory=frozenset)

    @classmethod
    def parse(cls, keywords: Mapping[str, Any], allowed: type, /, **named: Any) -> Self:
        """Check a function's ``**keywords`` against their TypedDict, and add the options that it spells out."""
        check_names(keywords, *groups_in(allowed))
        return cls().updated(**keywords, **named)

    def updated(self, **keywords: Any) -> Self:
        """Return these options with some keywords set. None returns one to its default."""
        changes: dict[str, Any] = {
            name: replace(group, **own)
            for name, group in self._groups().items()
            if (own := {key: value for key, value in keywords.items() if key in group.names()})
        }
        given = (self.given - keywords.keys()) | {key for key, value in keywords.items() if value is not None}
        return replace(self, **changes, given=given)

    def given_in(self, *kinds: type[OptionGroup]) -> dict[str, Any]:
        """Return the given options of some groups, by keyword."""
        return {name: getattr(each, name) for each in self.among(*kinds) for name in each.names() if name in self.given}

    def among(self, *kinds: type[OptionGroup]) -> list[OptionGroup]:
        """Return the objects of some groups."""
        return [group for group in self._groups().values() if isinstance(group, kinds)]

    def _groups(self) -> dict[str, OptionGroup]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "given"}
