"""Options that do not go together are refused before anything is read, and the manual lists them."""

import json
from itertools import combinations

import pytest

import geokrige
from geokrige import InputError
from geokrige.model.fit.combinations import check_combination
from geokrige.options.command_line import as_flags
from geokrige.options.parsed import Options
from tests.support import ROOT

OPTIONS = {
    "time": "date",
    "depth": "top",
    "known": ["shore.shp=0"],
    "along": "centre.shp",
    "learn_from": ["covariates"],
    "local_trend": True,
    "sectors": 4,
    "radius": "cv",
    "mean": 3,
    "indicator": "sand",
    "transform": "log",
    "screen": True,
    "floor": 0,
    "ceiling": "dem.tif",
    "above": 3,
    "below": 4,
    "trend": "linear",
    "work_crs": "sphere",
    "error_column": "sd",
    "block": True,
}


def is_refused(pair):
    try:
        check_combination(Options().updated(**{name: OPTIONS[name] for name in pair}))
    except InputError:
        return True
    return False


def test_the_manual_lists_every_pair_that_is_refused():
    lines = (ROOT / "docs/limits.md").read_text("utf-8").splitlines()
    rows = [line.split("|")[1:3] for line in lines if line.startswith("| ")]
    refused = list(filter(is_refused, combinations(OPTIONS, 2)))
    assert ("time", "known") in refused
    for pair in refused:
        one, other = (f"`--{name.replace('_', '-')}" for name in pair)
        assert any((one in a and other in b) or (other in a and one in b) for a, b in rows), pair


@pytest.mark.parametrize(
    "pair",
    [
        *(("indicator", other) for other in ("screen", "transform", "ceiling", "above", "error_column")),
        ("learn_from", "mean"),
        ("depth", "sectors"),
        ("above", "below"),
        ("trend", "mean"),
        ("along", "work_crs"),
    ],
    ids="+".join,
)
def test_a_map_and_a_job_stop_before_the_source_is_opened(pair, tmp_path):
    options = {name: OPTIONS[name] for name in pair} | {"value": "v"}
    with pytest.raises(InputError, match=f"`{pair[1]}`"):
        geokrige.make_map(tmp_path / "absent.csv", tmp_path / "out", **options)
    keys = options | {"source": "absent.csv", "out": "out"}
    (job := tmp_path / "job.toml").write_text("\n".join(f"{key} = {json.dumps(each)}" for key, each in keys.items()))
    with pytest.raises(InputError, match=f"`{pair[1]}`"):
        geokrige.run_job(job)


def test_the_key_of_a_job_is_not_offered_as_a_flag():
    assert as_flags("Give `where`, or a job's `by`.") == "Give --where, or a job's `by`."
