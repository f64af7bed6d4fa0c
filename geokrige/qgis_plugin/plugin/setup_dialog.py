"""The window that asks before the set-up, and shows how it goes."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsFeedback, QgsProcessingException
from qgis.PyQt.QtCore import Qt, QThread, pyqtSignal
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QLabel, QPlainTextEdit, QProgressBar, QVBoxLayout

from .installer import install
from .program import private_folder, receipt

_QUESTION = (
    "geokrige runs beside QGIS, and has to be set up once.\n\n"
    "This downloads the libraries that it needs from the Python Package Index, and takes a few minutes and about 1 GB. "
    "It needs no administrator and changes nothing in QGIS. Everything goes into this folder, which you can delete "
    "at any time:\n\n{}"
)
_AGAIN = "It is set up already. Set it up again only if it has stopped working."
_READY = "geokrige is ready. Select a layer of samples, and look under Plugins > geokrige."


class Feedback(QgsFeedback):
    """Carries the set-up's news from its thread to the window."""

    said = pyqtSignal(str)
    logged = pyqtSignal(str)

    def say(self, text: str, percent: float) -> None:
        """Show what is being done."""
        self.setProgress(percent)
        self.said.emit(text)

    def log(self, line: str) -> None:
        """Add a line to the details."""
        self.logged.emit(line)


class Work(QThread):
    """One attempt."""

    def __init__(self) -> None:
        super().__init__()
        self.feedback, self.error = Feedback(), ""

    def run(self) -> None:
        try:
            install(self.feedback)
        except QgsProcessingException as error:
            self.error = str(error)
        except OSError as error:
            self.error = f"The set-up failed, and nothing was installed. {error}"


class SetupDialog(QDialog):
    """Nothing is downloaded until *Set up* is pressed."""

    ready = pyqtSignal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.work = Work()
        self.setWindowTitle("Set up geokrige")
        self.setMinimumWidth(560)
        question, self.status = QLabel(_QUESTION.format(private_folder())), QLabel()
        for label in (question, self.status):
            label.setTextFormat(Qt.TextFormat.PlainText)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            label.setWordWrap(True)
        self.status.setStyleSheet("font-weight: bold")
        self.bar, self.details, buttons = QProgressBar(), QPlainTextEdit(), QDialogButtonBox()
        self.details.setReadOnly(True)
        self.start = buttons.addButton("Set up", QDialogButtonBox.ButtonRole.AcceptRole)
        self.leave = buttons.addButton("Not now", QDialogButtonBox.ButtonRole.RejectRole)
        buttons.accepted.connect(self.begin)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for widget in (question, self.status, self.bar, self.details, buttons):
            layout.addWidget(widget)
        self.bar.hide()
        self.details.hide()

    def ask(self) -> None:
        """Open the window, without what an earlier attempt has left in it."""
        if not self.work.isRunning():
            self.status.setText(_AGAIN if receipt().exists() else "")
            self.details.hide()
            self.start.setEnabled(True)
            self.leave.setText("Not now")
        self.show()
        self.raise_()

    def begin(self) -> None:
        """Start the set-up."""
        self.work = Work()
        self.work.feedback.said.connect(self.show_step)
        self.work.feedback.logged.connect(self.show_detail)
        self.work.finished.connect(self.end)
        self.start.setEnabled(False)
        self.leave.setText("Cancel")
        self.details.clear()
        self.bar.show()
        self.work.start()

    def show_step(self, text: str) -> None:
        """Show what is being done, and how far it is."""
        self.status.setText(text)
        self.bar.setValue(int(self.work.feedback.progress()))

    def show_detail(self, line: str) -> None:
        """Keep one of pip's lines, to be shown if it fails."""
        self.details.appendPlainText(line)

    def end(self) -> None:
        """Say how it ended."""
        failed = bool(self.work.error)
        self.status.setText(self.work.error or _READY)
        self.bar.hide()
        self.details.setVisible(failed and bool(self.details.toPlainText()))
        self.start.setEnabled(failed)
        self.leave.setText("Close")
        self.adjustSize()
        if not failed:
            self.ready.emit()

    def reject(self) -> None:
        """Cancel the set-up if it runs, and else close."""
        if self.work.isRunning():
            self.work.feedback.cancel()
        else:
            super().reject()

    def stop(self) -> None:
        """End any set-up before QGIS or the plugin goes."""
        self.work.feedback.cancel()
        self.work.wait()
