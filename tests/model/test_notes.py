"""Logic picks notes by their codes, so their words may change."""

import json

import pytest

import geokrige
from tests.support import DATA, ROOT


def reworded(path):
    """Put other words for each decision of a saved model."""
    text = path.read_text()
    for line in json.loads(text)["decisions"]:
        text = text.replace(json.dumps(line), json.dumps(f"Reworded {line.lower()}"))
    path.write_text(text)


def test_a_saved_decision_is_replaced_and_summarised_whatever_its_words(tmp_path):
    path = geokrige.fit(DATA / "meuse/samples.shp", "zinc", variogram="exponential", uncertainty="calibrated").save(
        tmp_path / "model.json"
    )
    reworded(path)
    loaded = geokrige.load(path)
    assert "Reworded uncertainty: calibrated" in loaded.summary()
    assert {type(line) for line in loaded.decisions} == {str}
    decisions = " ".join(geokrige.fit(path, neighbors=9, uncertainty="model").decisions).lower()
    assert (decisions.count("search:"), "the 9 nearest" in decisions, "uncertainty:" in decisions) == (1, True, False)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_search_of_each_format_is_replaced(version):
    decisions = geokrige.fit(ROOT / f"tests/formats/model-{version}.json", neighbors=9).decisions
    assert ["the 9 nearest" in line for line in decisions if "nearest" in line] == [True]
