"""Bokeh's server, on this computer's own address and behind a random token."""

import asyncio
import logging
import os
import secrets
import signal
import threading
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bokeh.document import Document
from bokeh.server.server import Server
from bokeh.settings import settings

from geokrige.errors import InputError
from geokrige.explore.desk import Desk
from geokrige.explore.page.page import Page

_HOST = "127.0.0.1"


def serve(desk: Desk, port: int, started: Callable[[str], None]) -> None:
    """Serve the page until its Quit button, a signal or, if that was asked for, the end of standard input."""
    try:
        asyncio.run(_serve(desk, port, started))
    finally:
        for writing in desk.writings:
            writing.end()


async def _serve(desk: Desk, port: int, started: Callable[[str], None]) -> None:
    loop, ended = asyncio.get_running_loop(), asyncio.Event()

    def end(*_: object) -> None:
        loop.call_soon_threadsafe(ended.set)

    settings.resources.set_value("server")  # whatever BOKEH_RESOURCES says
    for name in ("bokeh", "tornado.access"):
        logging.getLogger(name).setLevel(logging.ERROR)
    # Bokeh says so at each click on a button that was added after the page loaded.
    warnings.filterwarnings("ignore", "reference already known")
    # Every route lies below the prefix, the scripts and the websocket too. Only the icon would not.
    token = secrets.token_hex(16)
    try:
        server = Server(
            {"/": partial(_open, desk, end)}, address=_HOST, port=port, prefix=token, ico_path="none", use_index=False
        )
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {error.strerror}. Leave --port out, to get a free one."
        ) from None
    settings.allowed_ws_origin.set_value([f"{_HOST}:{server.port}", f"localhost:{server.port}"])
    server.start()
    for stop in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(stop) != signal.SIG_IGN:
            signal.signal(stop, end)
    if os.environ.get("GEOKRIGE_UNTIL") == "stdin":  # for a parent program: Windows has no signal that asks to end
        threading.Thread(target=_end_with_input, args=(_taken_input(), end), daemon=True).start()
    started(f"http://{_HOST}:{server.port}/{token}/")
    await ended.wait()
    server.unlisten()


def _open(desk: Desk, end: Callable[[], None], document: Document) -> None:
    Page(document, desk, end)


def _taken_input() -> int:
    """Move standard input to another descriptor. On Windows, a library that loads would wait for a read of it."""
    taken = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return taken


def _end_with_input(descriptor: int, end: Callable[[], None]) -> None:
    while os.read(descriptor, 4096):
        pass
    end()
