"""A service's reply that says that it was cut short gets a warning, and a whole one gets none."""

import json

import pytest

from geokrige.gis.vector.layers import read_layer
from geokrige.runtime.notes import Notes, silenced

POINTS = [{"type": "Point", "coordinates": [9.0 + i, 50.0]} for i in range(3)]
GEOJSON = {
    "type": "FeatureCollection",
    "features": [{"type": "Feature", "properties": {"z": 1}, "geometry": p} for p in POINTS],
}
ESRI = {
    "geometryType": "esriGeometryPoint",
    "spatialReference": {"wkid": 4326},
    "fields": [{"name": "z", "type": "esriFieldTypeDouble"}],
    "features": [{"attributes": {"z": 1}, "geometry": {"x": 9.0 + i, "y": 50.0}} for i in range(3)],
}


@pytest.mark.parametrize(
    ("reply", "cut"),
    [
        ({"properties": {"exceededTransferLimit": True}} | GEOJSON, True),
        (GEOJSON | {"exceededTransferLimit": True}, True),
        (ESRI | {"exceededTransferLimit": True}, True),
        (GEOJSON | {"numberMatched": 1200, "numberReturned": 3}, True),
        (GEOJSON | {"totalFeatures": 1200}, True),
        (ESRI | {"exceededTransferLimit": False}, False),
        (GEOJSON | {"numberMatched": 3, "numberReturned": 3}, False),
        (GEOJSON | {"totalFeatures": "unknown"}, False),
    ],
)
def test_a_reply_that_was_cut_short(tmp_path, reply, cut):
    (tmp_path / "a.json").write_text(json.dumps(reply))
    with silenced():
        assert len(read_layer(tmp_path / "a.json", notes=(notes := Notes()))) == 3
    assert ["cut short" in warning for warning in notes.warnings] == [True] * cut
