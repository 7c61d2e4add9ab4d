"""Calling functions in child processes, so that a crash costs one job and no other.

The standard pools do not serve here. They lose every job under way when one worker dies, and the
daemonic process of a Dask worker may not start them.
"""

import gc
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from itertools import islice
from typing import IO, Any, Protocol

import cloudpickle

from gridpact.market.errors import GridpactError
from gridpact.scenarios.plugins import describe

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
# Answers leave by the real standard output, and whatever a policy prints goes to standard error.
_START = (
    "import os, sys; answers = open(os.dup(1), 'wb'); os.dup2(2, 1); "
    f"from {__name__} import serve; serve(answers, sys.argv[1])"
)


class CrashError(GridpactError):
    """The process that was doing a job died."""


class Pool(Protocol):
    def __call__(
        self, function: Callable[[Any], Any], jobs: Iterable[tuple[Any, Any]]
    ) -> Iterator[tuple[Any, Callable[[], Any]]]:
        """Take pairs of a tag and a job. As each ends, yield its tag and a way to its result."""


def pack(function: Callable[[Any], Any]) -> bytes:
    """`function`, for a child to unpack if it has the same version of gridpact."""
    return pickle.dumps((version("gridpact"), cloudpickle.dumps(function)))


def unpack(answer: bytes) -> Any:
    """What a job returned. If it raised an exception, so does this."""
    error, value = pickle.loads(answer)
    if error is not None:
        raise error
    return value


class Children:
    """A process for each thread that is calling. They stay for the next call until closed."""

    def __init__(self) -> None:
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()
        self._lock, self._closed = threading.Lock(), False

    def call(self, function: bytes, job: bytes) -> bytes:
        """Apply what `pack` made to a pickled job, and return an answer for `unpack`."""
        child = self._take()
        try:
            answer = child.call(function, job)
        except (OSError, EOFError, pickle.UnpicklingError):
            return pickle.dumps((CrashError(_obituary(self._bury(child))), None))
        self._idle.append(child)
        return answer

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in list(self._all):
            child.process.kill()
            self._bury(child)

    def _take(self) -> "_Child":
        with self._lock:
            if self._closed:
                raise CrashError("The workers were stopped.")
            while self._idle:
                if (child := self._idle.pop()).process.poll() is None:
                    return child
                self._bury(child)
            self._all.add(child := _Child())
            return child

    def _bury(self, child: "_Child") -> int:
        self._all.discard(child)
        return child.end()


@contextmanager
def local_pool(count: int) -> Iterator[Pool]:
    """`count` processes on this machine."""
    children, threads = Children(), ThreadPoolExecutor(count)

    def pool(
        function: Callable[[Any], Any], jobs: Iterable[tuple[Any, Any]]
    ) -> Iterator[tuple[Any, Callable[[], Any]]]:
        packed, waiting = pack(function), iter(jobs)
        tags: dict[Future[bytes], Any] = {}
        while True:
            for tag, job in islice(waiting, 2 * count - len(tags)):
                tags[threads.submit(children.call, packed, cloudpickle.dumps(job))] = tag
            if not tags:
                return
            for future in wait(tags, return_when=FIRST_COMPLETED).done:
                yield tags.pop(future), partial(unpack, future.result())

    try:
        yield pool
    finally:
        children.close()
        threads.shutdown(cancel_futures=True)


class _Child:
    def __init__(self) -> None:
        self._scratch, self._function = tempfile.mkdtemp(prefix="gridpact-"), b""
        own = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "TMPDIR": self._scratch}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", _START, self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | own,
            start_new_session=True,  # Ctrl-C is for the parent to act on
        )

    def call(self, function: bytes, job: bytes) -> bytes:
        assert self.process.stdin and self.process.stdout
        _send(self.process.stdin, (None if function == self._function else function, job))
        self._function = function
        return bytes(pickle.load(self.process.stdout))

    def end(self) -> int:
        """Wait for the process, clear up after it, and return its exit status."""
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()
        status = self.process.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)
        return status


def _obituary(status: int) -> str:
    if status >= 0:
        return f"Its worker died with exit status {status}. Look for an exit in a policy's code."
    hint = "a crash in a policy's code or its libraries"
    if -status in (signal.SIGKILL, signal.SIGTERM):
        hint = "a lack of memory or a time limit, and try fewer workers"
    return (
        f"Its worker was killed by signal {-status} ({signal.strsignal(-status)}). Look for {hint}."
    )


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve(answers: IO[bytes], scratch: str) -> None:
    """The life of a child: answer each job, and end at once when the parent does."""
    requests: queue.SimpleQueue[tuple[bytes | None, bytes]] = queue.SimpleQueue()
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a policy that asks for input must not hang
    threading.Thread(target=_listen, args=(pipe, requests, scratch), daemon=True).start()
    packed, function = b"", None
    while True:
        new, job = requests.get()
        if new is not None:
            packed, function = new, None
        try:
            function = function or _function_from(packed)
            answer = cloudpickle.dumps((None, function(pickle.loads(job))))
        except GridpactError as error:
            answer = pickle.dumps((type(error)(*error.args), None))
        except (Exception, SystemExit) as error:
            answer = pickle.dumps((GridpactError(f"Its worker met {describe(error)}."), None))
        with suppress(BrokenPipeError):
            _send(answers, answer)
        _collect_garbage()


def _collect_garbage() -> None:
    """A model and its agents refer to each other, and Python lets hundreds of them pile up."""
    gc.collect()
    if not gc.get_freeze_count():
        gc.freeze()  # what the first job imported need not be searched again


def _listen(pipe: IO[bytes], requests: "queue.SimpleQueue[Any]", scratch: str) -> None:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(pipe))
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _function_from(packed: bytes) -> Any:
    theirs, function = pickle.loads(packed)
    if theirs != (ours := version("gridpact")):
        raise GridpactError(
            f"A worker has gridpact {ours}, but the work was sent by {theirs}. Install the same "
            "version on both."
        )
    return pickle.loads(function)
