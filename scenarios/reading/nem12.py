"""NEM12, the format in which Australian meters' readings are handed out, as a plain long table."""

from dataclasses import replace

import numpy as np

from gridpact.market.errors import InputError
from gridpact.scenarios.reading.table import Table, join_cells

_FLOWS = {"E": "import", "B": "export"}
"""By the first letter of a data stream's suffix. The others are reactive or check readings."""
_MARKET_TIME = "+10:00"


def is_nem12(table: Table) -> bool:
    return {"200", "300"} <= {table.cell(k, 0) for k in range(min(len(table), 3))}


def from_nem12(table: Table) -> Table:
    """A record 200 describes a stream, and each record 300 under it holds one of its days."""
    records, lines = [join_cells(["name", "unit", "start", "value"], ",")], [table.lines[0]]
    name, unit, minutes = None, "", 0
    for index in range(len(table)):
        row = table.row(index)
        if row[0] == "200":
            if len(row) < 9 or row[8] not in ("5", "10", "15", "30", "60"):
                raise InputError(
                    f"{table.place(index)}: this NEM12 record gives no interval length in its "
                    "ninth cell. Download the file again."
                )
            flow, unit, minutes = _FLOWS.get(row[4][:1]), row[7], int(row[8])
            name = flow and f"{row[1]} {flow} T{row[4][1:]}"
        elif row[0] == "300" and name:
            count = 1440 // minutes
            is_null = row[2 + count : 3 + count] == ["N"]
            for k, value in enumerate(row[2 : 2 + count]):
                hour, minute = divmod(k * minutes, 60)
                start = f"{row[1]} {hour:02}:{minute:02}{_MARKET_TIME}"
                records.append(join_cells([name, unit, start, "" if is_null else value], ","))
                lines.append(table.lines[index])
    return replace(table, records=records, lines=np.array(lines), delimiter=",")
