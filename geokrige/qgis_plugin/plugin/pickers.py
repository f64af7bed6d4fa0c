"""The dialog's fields for options that take a word, a number, a CRS or an extent.

A parameter is named as its option, in capitals. Saved models hold text for many that now have a picker, and the
index of a choice, so each takes those too.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterField,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsProperty,
)

from .layers import crs_text

# What stands between semicolons. One inside quotes, as in a file's name, does not divide.
_ITEM = re.compile(r"""(?:'[^']*'|"[^"]*"|[^;])+""")


@dataclass
class Call:
    """One run of an algorithm."""

    algorithm: Any
    parameters: Any
    context: Any
    feedback: Any

    def get(self, kind: str, key: str, *more: Any) -> Any:
        """Return a parameter's value by one of QGIS's ``parameterAs...`` methods."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, key, self.context, *more)

    def typed(self, key: str) -> str | None:
        """Return a parameter that was given as text, or as an expression."""
        return self.get("String", key) if isinstance(self.parameters.get(key), (str, QgsProperty)) else None


class Text:
    """An option that is typed. The other pickers replace its two methods."""

    def __init__(self, option: dict[str, Any]) -> None:
        self.option, self.label, self.flag = option, str(option["label"]), str(option["flag"])
        self.key = str(option["name"]).upper()

    def parameters(self) -> list[Any]:
        """Return the dialog's fields."""
        return [self.typed(self.label)]

    def words(self, call: Call) -> list[str]:
        """Return the flags, or none if the option has its default."""
        text, words = call.get("String", self.key), []
        for item in filter(str.strip, _ITEM.findall(text) if self.option["repeats"] else [text]):
            words += [self.flag, *(item.replace(",", " ").split() if self.option["words"] > 1 else [item.strip()])]
        return words

    def typed(self, label: str) -> Any:
        """Return a line to type in, with a hint of its form."""
        if self.option["metavar"].startswith("DISTANCE"):
            label += " (metres, or as in 1km)"
        elif self.option["repeats"]:
            label += " (separate several with ;)"
        elif self.option["words"] > 1:
            label += f" ({self.option['metavar'].lower().replace(' ', ', ')})"
        return QgsProcessingParameterString(self.key, label, optional=True)


class Switch(Text):
    """A box to tick."""

    def parameters(self) -> list[Any]:
        return [QgsProcessingParameterBoolean(self.key, self.label, False)]

    def words(self, call: Call) -> list[str]:
        return [self.flag] if call.get("Bool", self.key) else []


class Choice(Text):
    """One of a list. Where the option has no default, the list starts with an entry that gives no flag."""

    def __init__(self, option: dict[str, Any]) -> None:
        super().__init__(option)
        self.default = option["default"] or ("no" if self.key == "WIDE" else "auto")
        self.choices = list(option["choices"]) if option["default"] else [self.default, *option["choices"]]

    def parameters(self) -> list[Any]:
        glosses = self.option["glosses"]
        shown = [f"{word}: {glosses[word]}" if word in glosses else word for word in self.choices]
        return [QgsProcessingParameterEnum(self.key, self.label, shown, defaultValue=self.choices.index(self.default))]

    def words(self, call: Call) -> list[str]:
        chosen = self.choices[call.get("Enum", self.key)]
        return [self.flag, chosen] if chosen != self.default else []


class _Words(QgsProcessingParameterEnum):
    """A list to tick, which also takes the typed words of a saved model. geokrige checks those."""

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return isinstance(value, str) or bool(super().checkValueIsAcceptable(value, context))


class Choices(Text):
    """Several of a list, which are saved as their words."""

    def parameters(self) -> list[Any]:
        among, default = self.option["among"], self.option["default"]
        return [_Words(self.key, self.label, among, True, default, True, True)]

    def words(self, call: Call) -> list[str]:
        if (
            call.typed(self.key) is not None
        ):  # geokrige checks it, whereas QGIS would put the default in place of a slip
            return super().words(call)
        chosen = call.get("EnumStrings", self.key)
        return [self.flag, ",".join(chosen)] if chosen and set(chosen) != set(self.option["default"]) else []


class Number(Text):
    """A spin box within the option's limits."""

    def parameters(self) -> list[Any]:
        whole, kinds = self.option["picker"] == "count", QgsProcessingParameterNumber.Type
        kind, (least, most) = kinds.Integer if whole else kinds.Double, self.option["limits"]
        parameter = QgsProcessingParameterNumber(self.key, self.label, kind, self.option["default"], True, least)
        if most is not None:
            parameter.setMaximum(most)
        if not whole:
            parameter.setMetadata({"widget_wrapper": {"decimals": 9 if most is None else 4}})
        return [parameter]

    def words(self, call: Call) -> list[str]:
        text = call.get("String", self.key).strip()
        # The dialog makes 0 of a saved model's empty text.
        unset = "0" if self.option["default"] is None else str(self.option["default"])
        return [self.flag, text] if text not in ("", unset) else []


class Field(Text):
    """A field of the samples. Several fields picked as the time are the parts of a date."""

    def parameters(self) -> list[Any]:
        several = self.key == "TIME"
        return [QgsProcessingParameterField(self.key, self.label, None, "INPUT", allowMultiple=several, optional=True)]

    def words(self, call: Call) -> list[str]:
        if self.key == "ID" and (there := call.get("String", "SITES_ID")):
            return [self.flag, f"{call.get('String', self.key) or there}={there}"]
        if self.key != "TIME":
            return super().words(call)
        parts = ",".join(filter(None, call.get("Fields", self.key)))
        return [self.flag, parts] if parts else []


class Crs(Text):
    """QGIS's picker of a CRS, and a box to tick for each word that the option takes in place of one."""

    def parameters(self) -> list[Any]:
        boxes = [
            QgsProcessingParameterBoolean(f"{self.key}_{word.upper()}", gloss, False)
            for word, gloss in self.option["glosses"].items()
        ]
        return [QgsProcessingParameterCrs(self.key, self.label, None, True), *boxes]

    def words(self, call: Call) -> list[str]:
        text = (call.typed(self.key) or "").strip()
        if not text or re.match("ProjectCrs$|USER:|PROJ4?:|WKT:", text):  # only QGIS knows these
            text = crs_text(call.get("Crs", self.key)) or text
        for word, gloss in self.option["glosses"].items():
            if call.get("Bool", f"{self.key}_{word.upper()}"):
                if text:
                    raise QgsProcessingException(f"Give either “{self.label}” or “{gloss}”, not both.")
                text = word
        return [self.flag, text] if text else []


class Extent(Text):
    """QGIS's picker of an extent. It orders the edges in another way than the typed ones, so it has its own name."""

    def parameters(self) -> list[Any]:
        return [
            QgsProcessingParameterExtent("EXTENT", self.label, None, True),
            self.typed("Or its edges in the map's CRS"),
        ]

    def words(self, call: Call) -> list[str]:
        typed = super().words(call)
        if not call.parameters.get("EXTENT"):
            return typed
        if typed:
            raise QgsProcessingException(f"Either pick “{self.label}” or type its edges, not both.")
        # The edges are in the map's CRS, which geokrige may therefore no longer choose.
        stated = [call.get("Crs", key) for key in ("OUT_CRS", "WORK_CRS", "CRS")]
        candidates = [*stated, call.get("Source", "INPUT").sourceCrs(), call.get("ExtentCrs", "EXTENT")]
        local = call.get("Bool", "CRS_LOCAL") or call.typed("CRS") == "local"
        crs = next((each for each in candidates if each.isValid() and not local), QgsCoordinateReferenceSystem())
        box = call.get("Extent", "EXTENT", crs)
        words = [self.flag, *map(repr, (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()))]
        return [*words, "--out-crs", crs_text(crs)] if crs.isValid() and not stated[0].isValid() else words
