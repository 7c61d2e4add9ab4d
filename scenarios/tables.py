"""Reading a table of text cells."""

import csv
import io
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.inputs import Source


@dataclass(frozen=True)
class Table:
    """Trimmed cells under their header. The index of `cells` is the line in the file."""

    label: str
    cells: pd.DataFrame

    def place(self, line: int, column: str) -> str:
        return f"{self.label}, line {line}, column {column!r}"

    def numbers(self, column: str) -> Floats:
        """A column as numbers, with NaN for an empty cell."""
        text = self.cells[column]
        values = pd.to_numeric(text, errors="coerce").to_numpy(float)
        wrong = ~np.isfinite(values) & (text != "").to_numpy()
        if wrong.any():
            line = text.index[wrong.argmax()]
            raise InputError(
                f"{self.place(line, column)}: {text[line]!r} is not a number. Write it as in 1.5."
            )
        return text.replace("", "nan").to_numpy().astype(float)


def read_table(source: Source) -> Table:
    reader = csv.reader(io.StringIO(source.text(), newline=""))
    try:
        rows = dict((reader.line_num, [c.strip() for c in r]) for r in reader if "".join(r).strip())  # noqa: C402
    except csv.Error as error:
        raise InputError(
            f"{source.label}, line {reader.line_num}: {error}. Save it as CSV."
        ) from None
    if len(rows) < 2:
        raise InputError(f"{source.label} holds no data. It needs a header and at least one row.")
    header = rows.pop(min(rows))
    if repeated := [name for i, name in enumerate(header) if name in header[:i]]:
        raise InputError(f"{source.label} has two columns named {repeated[0]!r}. Rename one.")
    for line, row in rows.items():
        if len(row) != len(header):
            raise InputError(
                f"{source.label}, line {line}: {len(row)} cells stand under a header of "
                f"{len(header)}. Separate cells with commas, and write decimals with a point."
            )
    return Table(source.label, pd.DataFrame(rows.values(), list(rows), header, dtype=object))
