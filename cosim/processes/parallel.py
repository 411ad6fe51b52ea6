"""Tasks on all cores, or on a Dask cluster.

Each task gets a fresh process. So it cannot depend on what ran before it, a crash costs only that task, and
the caller may be a notebook or a script with no `__main__` guard.
"""

import itertools
import os
import pickle
import queue
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

from cosim.errors import InputError, RunError, describe
from cosim.processes.children import Child, ChildEndedError, python_child
from cosim.processes.signals import raise_if_stopped

Progress = Callable[[float, float | None, str], None]
"""Called with what is done, the total if it is known, and what is going on."""


def no_progress(done: float, total: float | None, doing: str) -> None:
    """For callers that show none."""


Task = Callable[[Progress], Any]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_S = 0.25
_CONNECT_S = 10
# A cluster is given this many tasks ahead, which bounds the memory that they and their results take.
_MOST_SUBMITTED = 1000


class Failure(NamedTuple):
    message: str
    bad_input: bool = False
    crashed: bool = False

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(describe(error), isinstance(error, InputError))

    def error(self) -> InputError | RunError:
        return InputError(self.message) if self.bad_input else RunError(self.message)


Results = Generator[tuple[int, Any], None, None]


def run_tasks(tasks: Sequence[Task], jobs: int | None, cluster: str | None, progress: Progress, doing: str) -> Results:
    """Each task's index and its result or Failure, as they finish. Closing the generator stops the rest."""
    if tasks:
        progress(0, len(tasks), doing)
        yield from (_on_cluster(tasks, cluster, progress, doing) if cluster else _here(tasks, jobs, progress, doing))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_fresh_process(
    task: bytes,
    on_start: Callable[[Child], None] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Any:
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        env = {**_ONE_THREAD, **os.environ, "PYTHONPATH": paths, "TMPDIR": scratch}
        with python_child(["-m", "cosim.processes.worker", scratch], env) as child:
            if on_start:
                on_start(child)
            try:
                child.send(task)
                while (message := child.receive())[0] == "progress":
                    if on_progress:
                        on_progress(message[1])
            except ChildEndedError:
                cause = "Did a scheduler crash it, or memory run out?"
                return Failure(f"its process died with status {child.exit_status()}. {cause}", crashed=True)
    return message[1] if message[0] == "done" else Failure(*message[1])


def _here(tasks: Sequence[Task], jobs: int | None, progress: Progress, doing: str) -> Results:
    finished: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
    running: dict[int, Child] = {}
    fractions = [0.0] * len(tasks)
    stopping = False

    def work(index: int) -> None:
        def started(child: Child) -> None:
            running[index] = child
            if stopping:
                child.kill()

        try:
            result = in_fresh_process(
                pickle.dumps(tasks[index]), started, lambda part: fractions.__setitem__(index, part)
            )
        except Exception as error:
            result = Failure.of(error)
        running.pop(index, None)
        fractions[index] = 1.0
        finished.put((index, result))

    pool = ThreadPoolExecutor(jobs or usable_cores())
    try:
        for index in range(len(tasks)):
            pool.submit(work, index)
        left = len(tasks)
        while left:
            with suppress(queue.Empty):
                yield finished.get(timeout=_POLL_S)
                left -= 1
            raise_if_stopped()
            progress(sum(fractions), len(tasks), doing)
    finally:
        stopping = True
        pool.shutdown(wait=False, cancel_futures=True)
        for child in list(running.values()):
            child.kill()
        pool.shutdown()


def _on_cluster(tasks: Sequence[Task], address: str, progress: Progress, doing: str) -> Results:
    try:
        import distributed
    except ImportError as error:
        raise InputError('--cluster needs Dask. In the project\'s folder, run: pip install ".[cluster]"') from error
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}. Start one, or check the address.") from error
    with client:
        if not client.nthreads():
            progress(0, len(tasks), "Waiting for Dask workers")
        waiting, futures, finished = enumerate(tasks), dict[Any, int](), dask.as_completed(loop=client.loop)
        for done in range(len(tasks)):
            for index, task in itertools.islice(waiting, _MOST_SUBMITTED - len(futures)):
                futures[future := client.submit(_on_dask_worker, pickle.dumps(task), pure=False)] = index
                finished.add(future)
            future = next(finished)
            try:
                result = future.result()
            except Exception as error:
                result = Failure(f"the cluster could not run it: {describe(error)}")
            yield futures.pop(future), result
            progress(done + 1, len(tasks), doing)


def _on_dask_worker(task: bytes) -> Any:
    """Dask cannot stop a running task. So this watches for its own cancellation, and then stops its process."""
    import distributed

    worker: Any = distributed.get_worker()
    key, ended = worker.get_current_task(), threading.Event()

    def watch(child: Child) -> None:
        while not ended.wait(_POLL_S):
            if getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled":
                child.kill()

    try:
        return in_fresh_process(task, lambda child: threading.Thread(target=watch, args=(child,), daemon=True).start())
    finally:
        ended.set()
