"""The keywords of each public function that takes several groups of options, for ``**options: Unpack[...]``."""

from geokrige.options import keywords as of


class FitKeywords(of.ReadKeywords, of.ModelKeywords, of.BinKeywords, of.SearchKeywords, of.UncertaintyKeywords):
    """Of `geokrige.fit`."""


class PredictKeywords(of.TargetKeywords, of.LevelKeywords, of.ChangeKeywords, of.TotalKeywords, of.IntervalKeywords):
    """Of `Model.predict`."""


class SurfaceKeywords(of.GridKeywords, of.LevelKeywords, of.ChangeKeywords, of.IntervalKeywords, of.BlockKeywords):
    """Of `Model.predict_grid`."""


class SimulateKeywords(of.SimulationKeywords, of.GridKeywords, of.LevelKeywords, of.TargetKeywords):
    """Of `Model.simulate`."""


class ZonesKeywords(of.ZoneKeywords, of.IntervalKeywords):
    """Of `Simulation.zones`."""


class ValidateKeywords(of.ValidationKeywords, of.GridKeywords):
    """Of `Model.validate`."""


class NetworkKeywords(of.DesignKeywords, of.GridKeywords, of.IntervalKeywords, of.TargetKeywords):
    """Of `Model.design`."""


class EmpiricalKeywords(of.BinKeywords, of.PairKeywords):
    """Of `Model.empirical_variogram`."""


class RunJobKeywords(of.RunKeywords, of.ClusterKeywords):
    """Of `geokrige.run_job`."""


class MakeMapKeywords(FitKeywords, SurfaceKeywords, of.ContourKeywords, of.OutputKeywords, RunJobKeywords):
    """Of `geokrige.make_map`."""


class MakeSimulationKeywords(FitKeywords, SimulateKeywords, ZonesKeywords, of.RunKeywords):
    """Of `geokrige.make_simulation`."""
