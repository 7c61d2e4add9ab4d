"""How far a task has come, in words, for the terminal and the dashboard alike."""

PROVING = "Proving the tariff"
"""The total of this task is a budget. A proof usually ends long before that is spent."""


def progress_text(task: str, done: int, total: int | None) -> str:
    if not total:
        return f"{task}: {done:,}"
    if task == PROVING:
        return f"{task}: {done:,} of at most {total:,} clearings"
    return f"{task}: {done:,} of {total:,}"
