"""The job of docs/nightly.md with its readings in a database."""

import runpy

import pandas as pd
import pytest

from tests.support import ROOT
from tests.test_docs import blocks

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("postgres")]


def test_a_night_adds_one_map_from_the_database(postgres, cli, tmp_path):
    write_archive = runpy.run_path(ROOT / "examples/rain_archive.py")["write_archive"]
    job, source = blocks("docs/nightly.md", "toml")
    source = source.replace("postgresql://db/weather", postgres.url())
    (tmp_path / "job.toml").write_text(job.replace('source = "readings.csv"\n', source))
    postgres.run("CREATE TABLE readings (station text, date date, rain numeric)")
    for days, tally in (([1, 2], "2 done\n"), ([2, 3], "2 skipped, 1 done\n")):
        write_archive(tmp_path, days)
        postgres.run("TRUNCATE readings")
        postgres.run("INSERT INTO readings VALUES (%s, %s, %s)", pd.read_csv(tmp_path / "readings.csv").values.tolist())
        assert cli("run", "job.toml", "--allow-remote", "--workers", "1").out == tally
    zones = pd.read_csv(tmp_path / "maps/zones.csv")
    assert list(zones["by"][::3]) == ["2024-06-01", "2024-06-02", "2024-06-03"]
    assert list(zones["prediction"] > 0) == [True] * 3 + [False] * 3 + [True] * 3
    assert not any(postgres.password.encode() in path.read_bytes() for path in tmp_path.glob("maps/**/*.*"))
