"""A layer on a web server or in a bucket, copied to a scratch folder so that it gets the same care as a file.

All of a layer's rows are read in any case. Over http they come by urllib, since GDAL would hand over a table only as
its own CSV driver understands it.
"""

import base64
import netrc
import re
import shutil
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import SplitResult, quote, unquote, urlsplit

from geokrige.errors import InputError, listed
from geokrige.gis.addresses import Address, timeout
from geokrige.runtime.notes import ignoring

#: The files that a format has beside the named one. A bucket answers 403 for one that is not there.
_PARTS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".dxf": (".prj",), ".bln": (".prj",)}
_ABSENT = (403, 404, 410)
#: Formats of one file, in which GDAL cannot take a lost part for missing values.
_IN_BUCKETS = {".gpkg": "GPKG", ".fgb": "FlatGeobuf", ".geojson": "GeoJSON"}


def gdal_settings(address: Address) -> dict[str, str]:
    """Return the settings under which GDAL reads this one file, afresh, and gives up in time."""
    seconds = str(timeout())
    return {
        "CPL_VSIL_CURL_ALLOWED_FILENAME": address.for_gdal,
        "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
        # Else a process that lives on, such as a Dask worker, would keep yesterday's bytes.
        "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/:/vsis3/",
        "GDAL_HTTP_CONNECTTIMEOUT": seconds,
        "GDAL_HTTP_LOW_SPEED_TIME": seconds,
        "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    }


def download(address: Address, folder: Path) -> Path:
    """Return the path of a whole copy."""
    if address.scheme == "s3":
        return _from_bucket(address, folder)
    parts = urlsplit(address.whole)
    name = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", unquote(parts.path.rpartition("/")[2])).strip(". ")[-100:]
    copy = folder / (name or "layer")
    _fetch(address, parts, copy, needed=True)
    for ending in _PARTS.get(address.suffix.lower(), ()):
        ending = ending.upper() if address.suffix.isupper() else ending
        beside = parts._replace(path=parts.path.removesuffix(address.suffix) + ending)
        _fetch(address, beside, copy.with_suffix(ending), needed=False)
    return copy


def _fetch(address: Address, parts: SplitResult, copy: Path, *, needed: bool) -> None:
    plain = parts._replace(netloc=parts.netloc.rpartition("@")[2], path=quote(parts.path, safe="/%:@!$&'()*+,;=~"))
    try:
        request = urllib.request.Request(plain.geturl(), headers={"User-Agent": "geokrige"})
        if login := _login(parts):  # not for a server that this one redirects to
            request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
        with urllib.request.urlopen(request, timeout=timeout()) as reply, copy.open("wb") as file:
            shutil.copyfileobj(reply, file)
            if reply.length:
                raise address.failure(f"the connection ended with {reply.length:,} bytes still to come")
    except HTTPError as error:
        error.close()
        if needed or error.code not in _ABSENT:
            raise address.failure(f"the server answered {error.code} {error.reason}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise address.failure(getattr(error, "reason", error)) from None


def _login(parts: SplitResult) -> str | None:
    """Return user:password from the address, or else from ~/.netrc, as GDAL does for a raster."""
    if parts.username is not None:
        return f"{unquote(parts.username)}:{unquote(parts.password or '')}"
    with suppress(OSError, netrc.NetrcParseError):
        if found := netrc.netrc().authenticators(parts.hostname or ""):
            return f"{found[0]}:{found[2]}"
    return None


def _from_bucket(address: Address, folder: Path) -> Path:
    """Copy the layers to a GeoPackage. GDAL signs the requests, but has no call in Python that gives plain bytes."""
    import pyogrio

    if (driver := _IN_BUCKETS.get(address.suffix.lower())) is None:
        raise InputError(
            f"From s3://, a layer must be one of {listed(_IN_BUCKETS)}, which {address} is not. "
            "Give its signed https:// address instead, or download it."
        )
    copy, name = folder / "layers.gpkg", address.for_gdal
    try:
        with _configured(gdal_settings(address)), ignoring(category=RuntimeWarning):
            for layer, _ in pyogrio.list_layers(name):
                info = pyogrio.read_info(name, layer=layer, force_feature_count=True)
                if info["driver"] != driver:
                    raise ValueError(f"it is no {driver} file")
                if len(table := pyogrio.read_dataframe(name, layer=layer, on_invalid="fix")) != info["features"]:
                    raise ValueError(f"only {len(table):,} of {info['features']:,} rows came")
                with ignoring("'crs' was not provided"):
                    pyogrio.write_dataframe(table, copy, layer=layer, promote_to_multi=False, FID="geokrige_fid")
    except (RuntimeError, ValueError, OSError) as error:  # pyogrio's own are RuntimeErrors
        raise address.failure(error) from None
    return copy


@contextmanager
def _configured(settings: dict[str, str]) -> Iterator[None]:
    import pyogrio

    before = {name: pyogrio.get_gdal_config_option(name) for name in settings}
    pyogrio.set_gdal_config_options(settings)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(before)
