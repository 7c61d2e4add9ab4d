"""Sharing work between cores without changing its result.

Callers cut their work into jobs without regard to the number of workers, and get the results
back in order.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import joblib

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

Progress = Callable[[str, int, int | None], None]
"""Told what is being done, how much of it is finished, and the total if that is known."""


def silent(task: str, done: int, total: int | None) -> None:
    """The `Progress` that shows nothing."""


def available_cores() -> int:
    return int(joblib.cpu_count())


@dataclass(frozen=True)
class Workers:
    """Threads for kernels, which release the GIL, and processes for Python."""

    count: int = 1

    def map(
        self, function: Callable[[Job], Outcome], jobs: Iterable[Job], compiled: bool
    ) -> Iterator[Outcome]:
        if self.count == 1:
            yield from map(function, jobs)
        elif compiled:
            threads = ThreadPoolExecutor(self.count)
            try:
                yield from threads.map(function, jobs)
            finally:
                threads.shutdown(cancel_futures=True)
        else:
            processes = joblib.Parallel(self.count, backend="loky", return_as="generator")
            yield from processes(joblib.delayed(function)(job) for job in jobs)
