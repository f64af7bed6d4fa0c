"""A GeoTIFF on a server, of which GDAL fetches only the windows that are read."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from geokrige.errors import GeokrigeError
from geokrige.gis.addresses import Address
from geokrige.gis.remote.downloads import gdal_settings

#: What GDAL's warnings say when a part of the file did not arrive. It then goes on without that tag or block, which
#: may be the nodata value, the scale or the place of the cells.
_LOST = ("io error", "read error", "cannot read", "can not read", "failed to read", "http error", "curl error")
_reading: ContextVar[tuple[Address, list[str]] | None] = ContextVar("remote raster", default=None)


_GDAL = logging.getLogger("rasterio._env")
_muted = threading.Event()


class NotOnServerError(GeokrigeError):
    """The server is up, and says that it has no such file."""


def _heard(record: logging.LogRecord) -> bool:
    """Keep GDAL's remarks on a remote raster for its error, and take the secrets out of those that rasterio logs."""
    if current := _reading.get():
        address, remarks = current
        record.msg, record.args = address.explain(record.getMessage()), ()
        remarks += [record.msg] * (record.levelno >= logging.WARNING)
    return not (_muted.is_set() and record.name == _GDAL.name and record.levelno == logging.WARNING)


for _name in ("rasterio._env", "rasterio._err", "rasterio._base", "rasterio._io", "rasterio.env"):
    logging.getLogger(_name).addFilter(_heard)


@contextmanager
def reading_remote(address: Address) -> Iterator[None]:
    """Let GDAL reach this one address, and turn every failure to get its bytes into an error."""
    import rasterio
    from rasterio._err import CPLE_BaseError

    if not _GDAL.isEnabledFor(logging.WARNING):  # a program has turned them off, and `_heard` keeps it so
        _muted.set()
        _GDAL.setLevel(logging.WARNING)
    remarks: list[str] = []
    token = _reading.set((address, remarks))
    try:
        with rasterio.Env(**gdal_settings(address)):
            yield
    except (rasterio.errors.RasterioError, CPLE_BaseError) as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        reason = str(cause)
        if "response code: 404" in reason or "specified key does not exist" in reason:
            raise NotOnServerError(
                f"{address} could not be read: the server has no such file. Check the address."
            ) from None
        if "not recognized as" in reason:
            reason = "no whole GeoTIFF came, and no other raster is read from a server"
        elif reason.startswith("TIFF"):
            reason = f"a part of it is damaged or did not arrive ({reason})"
        raise address.failure(reason) from None  # the cause has the secrets
    finally:
        _reading.reset(token)
    if lost := [remark for remark in remarks if any(words in remark.lower() for words in _LOST)]:
        raise address.failure(f"a part of it did not arrive ({lost[0]})")
