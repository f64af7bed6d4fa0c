"""A centre line in a job."""

import json

import pytest

import geokrige
from tests.model.test_along_a_line import GIVEN, arc, survey

JOB = f"""source = "bed.gpkg"
value = "z"
along = "centre.gpkg"
out = "maps/{{value}}"
variogram = "{GIVEN}"
cell_size = 50
outputs = ["prediction", "model"]
"""


def test_the_line_lies_beside_the_job_and_a_change_in_it_remakes_the_map(tmp_path):
    def run():
        status = geokrige.run_job(job, workers=1)["status"].item()
        return status, json.loads((tmp_path / "maps/z/model.json").read_text())["space"]["line"]

    survey().to_file(tmp_path / "bed.gpkg")
    arc().to_file(tmp_path / "centre.gpkg")
    (job := tmp_path / "job.toml").write_text(JOB)
    made, line = run()
    assert run()[0] != made
    arc().translate(1).to_file(tmp_path / "centre.gpkg")
    again, moved = run()
    assert again == made
    assert moved[0][0] == pytest.approx(line[0][0] + 1)
    job.write_text(JOB + "block = true")
    with pytest.raises(geokrige.InputError, match="does not work with `along`"):
        run()
