"""What the user has said about a file, and how a message asks for more."""

import re
from dataclasses import dataclass

_OF_ONE_FILE = ("sheet", "column", "unit", "timezone", "cumulative", "year")


@dataclass(frozen=True)
class Options:
    """The keys of `fields.Column` that bear on reading. None leaves a question to the file."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    year: int | None = None
    timezone: str | None = None  # of stamps that carry no offset
    gaps: str | None = None
    duplicates: str | None = None
    negatives: str | None = None
    run_zone: str | None = None  # without it, every stamp is taken as it is written
    command_line: bool = False

    def setting(self, name: str, value: str | int) -> str:
        """How the user gives the option `name` this value."""
        if self.command_line:
            flag = "file-timezone" if name == "timezone" else name.rpartition(".")[2]
            typed = f'"{value}"' if re.search(r"[^\w/+.-]", str(value)) else value
            return f"--{flag.replace('_', '-')} {typed}"
        text = f'{name} = "{value}"' if isinstance(value, str) else f"{name} = {value}"
        if name in _OF_ONE_FILE:
            return f"{{file = ..., {text}}}"
        return text if "." in name else f"files.{text}"
