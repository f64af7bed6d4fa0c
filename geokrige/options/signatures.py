"""The keywords of each public function that takes several groups of options, for ``**options: Unpack[...]``."""

from geokrige.options import keywords as of


class FitKeywords(
    of.ReadKeywords,
    of.ModelKeywords,
    of.ProtectionKeywords,
    of.BinKeywords,
    of.SearchKeywords,
    of.UncertaintyKeywords,
    of.RemoteKeywords,
):
    """Of `geokrige.fit`."""


class LoadKeywords(of.UncertaintyKeywords, of.RemoteKeywords):
    """Of `geokrige.load`."""


class PredictKeywords(
    of.TargetKeywords,
    of.LevelKeywords,
    of.DatumKeywords,
    of.ChangeKeywords,
    of.TotalKeywords,
    of.IntervalKeywords,
    of.RemoteKeywords,
):
    """Of `Model.predict`."""


class SurfaceKeywords(
    of.GridKeywords,
    of.LevelKeywords,
    of.DatumKeywords,
    of.ChangeKeywords,
    of.IntervalKeywords,
    of.BlockKeywords,
    of.RemoteKeywords,
):
    """Of `Model.predict_grid`."""


class SimulateKeywords(
    of.SimulationKeywords, of.GridKeywords, of.LevelKeywords, of.DatumKeywords, of.TargetKeywords, of.RemoteKeywords
):
    """Of `Model.simulate`."""


class ZonesKeywords(of.ZoneKeywords, of.IntervalKeywords, of.RemoteKeywords):
    """Of `Simulation.zones`."""


class ValidateKeywords(of.ValidationKeywords, of.GridKeywords, of.RemoteKeywords):
    """Of `Model.validate`."""


class NetworkKeywords(
    of.DesignKeywords, of.ProtectionKeywords, of.GridKeywords, of.IntervalKeywords, of.TargetKeywords, of.RemoteKeywords
):
    """Of `Model.design`."""


class EmpiricalKeywords(of.BinKeywords, of.PairKeywords):
    """Of `Model.empirical_variogram`."""


class RunJobKeywords(of.RunKeywords, of.ClusterKeywords, of.RemoteKeywords):
    """Of `geokrige.run_job`."""


class MakeMapKeywords(FitKeywords, SurfaceKeywords, of.ContourKeywords, of.OutputKeywords, RunJobKeywords):
    """Of `geokrige.make_map`."""


class MakeSimulationKeywords(FitKeywords, SimulateKeywords, ZonesKeywords, of.RunKeywords):
    """Of `geokrige.make_simulation`."""
