"""QGIS's own dialog, with its one long list of advanced fields folded into sections."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtWidgets import QVBoxLayout

from .declared import BETWEEN


def dialog(algorithm: Any, parent: Any) -> Any:
    """Return the dialog, or None if this QGIS builds them in another way. It then shows its plain one."""
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog

        made = AlgorithmDialog(algorithm.create(), parent=parent)
        wrappers = made.mainWidget().wrappers
        fields = [(each.wrappedLabel(), each.wrappedWidget()) for each in wrappers.values()]
    except (ImportError, AttributeError, TypeError):
        return None
    boxes: dict[str, Any] = {}
    for label, widget in fields:
        worded = widget if label is None else label  # a box to tick is its own label
        section, between, text = worded.text().partition(BETWEEN) if hasattr(worded, "text") else ("", "", "")
        if not between:
            continue
        if section not in boxes:
            boxes[section] = QgsCollapsibleGroupBoxBasic(section, widget.parentWidget())  # Qt must own it, not Python
            QVBoxLayout(boxes[section])
            widget.parentWidget().layout().addWidget(boxes[section])
        worded.setText(text)
        for part in (widget,) if label is None else (label, widget):
            boxes[section].layout().addWidget(part)
    for box in boxes.values():
        box.setCollapsed(True)
    return made
