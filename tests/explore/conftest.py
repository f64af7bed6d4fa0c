"""A folder of samples, and the page with no browser: its widgets are set and read directly."""

import html
import queue
import re

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("bokeh")

from bokeh.document import Document
from bokeh.events import ButtonClick
from bokeh.models import Button

from geokrige.explore.choices import Choices
from geokrige.explore.desk import Desk
from geokrige.explore.folder import Folder
from geokrige.explore.page.page import Page
from geokrige.options.parsed import Options
from tests.support import draw_field

_PATIENCE = 300  # seconds, for a machine that is busy with other things


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder. Of its 40 wells, W07 in row 8 is a blunder, and rain.csv has 12 of them on 3 days."""
    (root := tmp_path / "work").mkdir()
    monkeypatch.chdir(root)
    xy = np.random.default_rng(1).uniform(0, 1000, (40, 2)).round()
    head = 20 + draw_field("nugget(0.02) + spherical(psill=1, range=700)", xy).round(2)
    wells = pd.DataFrame({"well": [f"W{i:02}" for i in range(40)], "x": xy[:, 0], "y": xy[:, 1], "head": head})
    days = [
        wells[:12].assign(date=f"2020-03-0{day}", head=head[:12] + day + head[day : day + 12] / 9) for day in (1, 2, 3)
    ]
    pd.concat(days).rename(columns={"head": "rain"}).to_csv("rain.csv", index=False)
    wells.loc[7, "head"] += 9
    wells.assign(height=xy[:, 0] / 100).to_csv("wells.csv", index=False)
    return root.resolve()


class Tab(Document):
    """Stands for a browser's tab. What the page's worker sends is shown only while a test waits."""

    session_context = "open"

    def __init__(self, desk):
        super().__init__()
        self.desk, self.sent = desk, queue.Queue()
        self.page = Page(self, desk, lambda: None)

    def add_next_tick_callback(self, callback):
        self.sent.put(callback)

    def __getitem__(self, name):
        return self.select_one({"name": name})

    def text(self, name):
        return html.unescape(re.sub("<[^>]*>", "", self[name].text))

    def wait(self, done=None):
        """Show what comes, by default until the scores or an error are there."""
        while not (done() if done else "stale" not in self["verdict-line"].text):
            self.sent.get(timeout=_PATIENCE)()
        return self

    def set(self, name, value):
        self[name].value = value
        return self.wait()

    def button(self, label, which=0):
        found = [each for each in self.select({"type": Button}) if each.label == label and each.visible]
        return sorted(found, key=lambda each: int(each.id[1:]))[which] if found else None

    def click(self, label, which=0):
        button = self.button(label, which)
        assert not button.disabled
        button._trigger_event(ButtonClick(button))
        return self.wait()

    def pick(self, name):
        self["samples"].selected.indices = [self["samples"].data["name"].index(name)]

    def write(self, label="Write the map"):
        return self.click(label).wait(lambda: "<progress" not in self["written"].text)

    @property
    def command(self):
        return self["command"].tags[0]


@pytest.fixture
def opened(folder, monkeypatch):
    """Open the page as ``geokrige explore`` does. The finer map, which would come in a pause, never does."""
    monkeypatch.setattr("geokrige.explore.page.page._SECONDS_BEFORE_FINE", _PATIENCE)
    monkeypatch.setattr("geokrige.explore.page.page.QUICK", 16)
    tabs = []

    def open_page(source=None, out=None, **options):
        choices, written = Choices(source, Options().updated(**options)), []
        tabs.append(tab := Tab(Desk(Folder(folder, choices.named(), out), choices, choices, written.append)))
        tab.written = written
        return tab.wait()

    yield open_page
    for tab in tabs:
        tab.page._worker.close()
        for writing in tab.desk.writings:
            writing.end()
