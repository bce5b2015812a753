"""A table of columns that sorts by a click on a heading, and draws only the rows in view."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtWidgets import QAbstractItemView, QTableView

from ..._api.public.object_table import Table

_HEIGHT, _ROW_HEIGHT = 170, 20
_SHOWN = Qt.ItemDataRole.DisplayRole


def _as_text(value: Any) -> str:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, np.floating) else str(value)


class _Model(QAbstractTableModel):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.order = np.arange(0)
        self._headings: list[str] = []
        self._columns: list[Any] = []

    def show_table(self, table: Table) -> None:
        self.beginResetModel()
        self._headings, self._columns = list(table), list(table.values())
        self.order = np.arange(len(self._columns[0]) if table else 0)
        self.endResetModel()

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self._columns)

    def data(self, index: Any, role: int = _SHOWN) -> Any:
        if role != _SHOWN or not index.isValid():
            return None
        return _as_text(self._columns[index.column()][self.order[index.row()]])

    def headerData(self, section: int, orientation: Any, role: int = _SHOWN) -> Any:
        is_heading = role == _SHOWN and orientation == Qt.Orientation.Horizontal
        return self._headings[section] if is_heading and section < len(self._headings) else None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self._columns):
            self.beginResetModel()
            rising = np.argsort(self._columns[column], kind="stable")
            self.order = rising if order == Qt.SortOrder.AscendingOrder else rising[::-1]
            self.endResetModel()


class TableView(QTableView):
    """`on_row` hears which row of the table was chosen."""

    def __init__(self, on_row: Callable[[int], None]) -> None:
        super().__init__()
        self._rows = _Model(self)
        self._on_row = on_row
        self.setModel(self._rows)
        self.setFixedHeight(_HEIGHT)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        rows: Any = self.verticalHeader()
        rows.hide()
        rows.setDefaultSectionSize(_ROW_HEIGHT)
        self.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self.selectionModel().currentRowChanged.connect(self._on_current)  # type: ignore[union-attr]

    def show_table(self, table: Table) -> None:
        self._rows.show_table(table)
        self.resizeColumnsToContents()

    def _on_current(self, index: Any, _: Any) -> None:
        if index.isValid():
            self._on_row(int(self._rows.order[index.row()]))
