"""Controls that choose a layer, and name its axes."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QComboBox, QGridLayout, QWidget

from .form import narrow
from .messages import tooltip

_MEANINGS = {"Z": "depth", "Y": "rows", "X": "columns", "T": "time", "C": "channels", "P": "other"}
_PER_ROW = 3


class LayerBox(QComboBox):
    """Layers, and plain words for other choices. Its guess holds until the user picks."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        narrow(self)
        self.picked = False
        self._entries: list[Any] = []
        self._current: Any = None
        self.currentIndexChanged.connect(self._pick)

    @property
    def value(self) -> Any:
        return self._current

    @value.setter
    def value(self, entry: Any) -> None:
        self.setCurrentIndex(self._entries.index(entry))
        self.picked = True

    def offer(self, entries: Sequence[Any], guess: Any) -> None:
        self._entries = list(entries)
        self.picked = self.picked and self._current in self._entries
        wanted = self._current if self.picked else guess
        with QSignalBlocker(self):
            self.clear()
            for index, entry in enumerate(self._entries):
                self.addItem(getattr(entry, "name", entry))
                self.setItemData(index, tooltip(self.itemText(index)), Qt.ItemDataRole.ToolTipRole)
            self.setCurrentIndex(self._entries.index(wanted) if wanted in self._entries else -1)
        if wanted is not self._current:
            self._current = wanted
            self.changed.emit()

    def _pick(self, index: int) -> None:
        self._current, self.picked = self._entries[index] if index >= 0 else None, True
        self.changed.emit()


class AxesField(QWidget):
    """A box for each axis, which shows its letter and length. No letter is ever used twice."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(4)
        self.boxes: list[Any] = []
        self.shape: tuple[int, ...] = ()
        self._letters = ""

    @property
    def value(self) -> str:
        return self._letters

    @value.setter
    def value(self, letters: str) -> None:
        self._show(letters)
        self.changed.emit()

    def describe(self, letters: str, shape: Sequence[int]) -> None:
        for box in self.boxes:
            self._grid.removeWidget(box)
            box.hide()
            box.deleteLater()
        self.boxes, self.shape = [], tuple(shape)
        columns = 2 if len(shape) == 4 or max(shape, default=0) > 9999 else _PER_ROW
        for axis, size in enumerate(shape):
            box = narrow(QComboBox(), 1)
            box.setStyleSheet("QComboBox { min-width: 30px; padding: 3px 0 3px 6px; }")
            for letter in dict.fromkeys([*_MEANINGS, *letters]):
                box.addItem(f"{letter} {size}", letter)
                meaning = _MEANINGS.get(letter, "other")
                box.setItemData(box.count() - 1, meaning, Qt.ItemDataRole.ToolTipRole)
            box.currentIndexChanged.connect(self._pick)
            self._grid.addWidget(box, *divmod(axis, columns))
            self.boxes.append(box)
        self._show(letters)

    def _show(self, letters: str) -> None:
        self._letters = letters
        for box, letter in zip(self.boxes, letters, strict=True):
            with QSignalBlocker(box):
                if box.findData(letter) < 0:
                    box.addItem(letter + box.itemText(0)[1:], letter)
                box.setCurrentIndex(box.findData(letter))

    def _pick(self, _: int) -> None:
        for box, old in zip(self.boxes, self._letters, strict=True):
            if (new := box.currentData()) != old:
                self.value = self._letters.translate(str.maketrans(old + new, new + old))
                return
