"""The colour range that a job's maps share is that of the readings which are mapped."""

import pytest

import geokrige
from geokrige.jobs import tasks
from tests.jobs.support import FIXED, make_agency, write_job
from tests.jobs.test_append import look
from tests.support import slow


def scale(folder, table, **keys):
    """Run the job, and return its summary and the ends of the first month's colours."""
    table.to_csv(folder / "heads.csv", index=False)
    usual = {"shared_scale": True, "cell_size": 100, "variogram": FIXED, "outputs": ["prediction"]}
    summary = geokrige.run_job(write_job(folder, **usual | keys), workers=1)
    return summary, sorted(map(float, look(folder / "maps/head-1")[2]))


@pytest.mark.parametrize("keys", slow([{}, {"color_scale": "log"}, {"append": True}], but=[0]))
def test_screened_faults_do_not_stretch_it(tmp_path, monkeypatch, keys):
    table = make_agency(tmp_path).reset_index(drop=True)
    faults = {5: 900, 70: 0.01, 150: 300}  # one in each month
    faulty = table.assign(head=[faults.get(row, head) for row, head in table["head"].items()])
    summary, found = scale(tmp_path, faulty, screen=True, **keys)
    assert list(summary["screened"]) == [1, 1, 1]
    sound = table["head"].drop(index=list(faults))
    assert 0.45 * sound.min() < found[0] <= sound.min() and sound.max() <= found[1] < 2.2 * sound.max()
    with monkeypatch.context() as patched:
        patched.delattr(tasks, "fit_model")  # the records know what passed
        assert set(scale(tmp_path, faulty, screen=True, **keys)[0]["status"]) == {"skipped"}
    assert scale(tmp_path, table.drop(index=list(faults)), **keys | {"append": False})[1] == found


@pytest.mark.slow
def test_a_protected_reading_does(tmp_path):
    table = make_agency(tmp_path, 2).reset_index(drop=True)
    table.loc[70, "head"] = 900
    assert scale(tmp_path, table, screen=True, keep="head = 900")[1][1] >= 900


@pytest.mark.slow
def test_a_cell_that_fails_its_map_costs_the_others_no_scale(tmp_path):
    table = make_agency(tmp_path).reset_index(drop=True).astype({"head": object})
    table.loc[70, "head"] = "broken"
    summary, found = scale(tmp_path, table)
    assert list(summary["status"]) == ["done", "failed", "done"]
    assert sorted(map(float, look(tmp_path / "maps/head-3")[2])) == found
