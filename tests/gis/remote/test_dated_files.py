"""A file for each date, on a server."""

import numpy as np
import pytest

from geokrige import GeokrigeError
from geokrige.gis.raster.dated import DatedRaster
from geokrige.gis.raster.sampling import Raster
from geokrige.gis.raster.steps import to_days
from geokrige.options.permission import permitted


def test_each_date_has_its_own_address_and_only_an_absent_one_is_missing(web):
    for day in (1, 2):
        web.raster(f"radar_2023050{day}.tif", np.full((4, 4), day, "float32"))
    with permitted(True):
        radar = DatedRaster(Raster(web.url + "/radar_{time:%Y%m%d}.tif"), band_chosen=False)
    xy = np.array([[500_050.0, 5_003_950.0]] * 2)
    assert radar.sample(xy, None, to_days(["2023-05-02", "2023-05-01"])).tolist() == [2, 1]
    assert np.isnan(radar.sample(xy, None, to_days(["2023-05-03"] * 2))).all()
    web.rules(query="other")  # refused, and so perhaps there
    with pytest.raises(GeokrigeError, match=r"radar_20230504\.tif could not be read"):
        radar.sample(xy, None, to_days(["2023-05-04"] * 2))
    radar.close()
