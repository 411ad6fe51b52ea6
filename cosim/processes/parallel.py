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
"""A function that can be pickled. It is called with the function to which it reports its progress."""

# Every core has a task of its own, so threads within a task would only compete.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# How often progress is shown, and a request to stop is looked for.
_POLL_S = 0.25
# How long a Dask scheduler is given to answer.
_CONNECT_S = 10
# A cluster is given this many tasks ahead, which bounds the memory that they and their results take.
_MOST_SUBMITTED = 1000


class Failure(NamedTuple):
    """What a task gives in place of its result when it has failed."""

    message: str
    bad_input: bool = False
    """Whether it raised an InputError."""
    crashed: bool = False
    """Whether its process died without a word."""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """The failure of a task that raised this error."""
        return cls(message=describe(error), bad_input=isinstance(error, InputError))

    def error(self) -> InputError | RunError:
        """The error to raise for it."""
        return InputError(self.message) if self.bad_input else RunError(self.message)


Results = Generator[tuple[int, Any], None, None]


def run_tasks(tasks: Sequence[Task], jobs: int | None, cluster: str | None, progress: Progress, doing: str) -> Results:
    """Carry out each task in a fresh process. Closing the generator stops those that have not finished.

    Parameters
    ----------
    tasks : sequence of Task
        They are started in this order.
    jobs : int or None
        How many run at once on this machine. None is one for each core.
    cluster : str or None
        The address of a Dask scheduler to run them on, in place of this machine.
    progress : Progress
        Is told how many tasks are done.
    doing : str
        The words that go with that progress.

    Yields
    ------
    index : int
        The place in `tasks` of a task that has just finished.
    result
        What it returned, or a `Failure`.
    """
    if not tasks:
        return
    progress(0, len(tasks), doing)
    if cluster:
        yield from _on_cluster(tasks, cluster, progress, doing)
    else:
        yield from _on_this_machine(tasks, jobs, progress, doing)


def usable_cores() -> int:
    """How many cores this process may keep busy: those that it may run on, within a container's processor quota.

    A quota of part of a core is rounded up.
    """
    import loky  # Its import takes a moment, which a plain run need not spend.

    return int(loky.cpu_count())


def in_fresh_process(
    task: bytes,
    on_start: Callable[[Child], None] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Any:
    """Carry out one task in a process of its own, and return its result or a `Failure`.

    Parameters
    ----------
    task : bytes
        A pickled `Task`.
    on_start : function, optional
        Is given the process once it has started, so that it can be killed.
    on_progress : function, optional
        Is given the fraction of the task that is done, from 0 to 1.
    """
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        import_paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        env = {**_ONE_THREAD, **os.environ, "PYTHONPATH": import_paths, "TMPDIR": scratch}
        with python_child(["-m", "cosim.processes.worker", scratch], env) as child:
            if on_start:
                on_start(child)
            try:
                child.send(task)
                return _await_result(child, on_progress)
            except ChildEndedError:
                cause = "Did a scheduler crash it, or memory run out?"
                return Failure(f"its process died with status {child.exit_status()}. {cause}", crashed=True)


def _await_result(child: Child, on_progress: Callable[[float], None] | None) -> Any:
    """Read the messages of `cosim.processes.worker` up to its last one."""
    while True:
        kind, content = child.receive()
        if kind == "done":
            return content
        if kind == "failed":
            return Failure(**content)
        if on_progress:
            on_progress(content)


def _on_this_machine(tasks: Sequence[Task], jobs: int | None, progress: Progress, doing: str) -> Results:
    """A pool of threads, each of which starts one task's process and waits for it."""
    finished: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
    running: dict[int, Child] = {}
    fractions_done = [0.0] * len(tasks)
    is_stopping = False

    def work(index: int) -> None:
        def note_start(child: Child) -> None:
            running[index] = child
            if is_stopping:
                child.kill()

        def note_progress(fraction: float) -> None:
            fractions_done[index] = fraction

        try:
            result = in_fresh_process(pickle.dumps(tasks[index]), on_start=note_start, on_progress=note_progress)
        except Exception as error:
            result = Failure.of(error)
        running.pop(index, None)
        fractions_done[index] = 1.0
        finished.put((index, result))

    pool = ThreadPoolExecutor(jobs or usable_cores())
    try:
        for index in range(len(tasks)):
            pool.submit(work, index)
        tasks_left = len(tasks)
        while tasks_left:
            with suppress(queue.Empty):
                yield finished.get(timeout=_POLL_S)
                tasks_left -= 1
            raise_if_stopped()
            progress(sum(fractions_done), len(tasks), doing)
    finally:
        is_stopping = True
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
        waiting = enumerate(tasks)
        index_of_future: dict[Any, int] = {}
        finished = dask.as_completed(loop=client.loop)
        for done in range(len(tasks)):
            room = _MOST_SUBMITTED - len(index_of_future)
            for index, task in itertools.islice(waiting, room):
                future = client.submit(_on_dask_worker, pickle.dumps(task), pure=False)
                index_of_future[future] = index
                finished.add(future)
            future = next(finished)
            try:
                result = future.result()
            except Exception as error:
                result = Failure(f"the cluster could not run it: {describe(error)}")
            yield index_of_future.pop(future), result
            progress(done + 1, len(tasks), doing)


def _on_dask_worker(task: bytes) -> Any:
    """Dask cannot stop a running task. So this watches for its own cancellation, and then stops its process."""
    import distributed

    worker: Any = distributed.get_worker()
    key = worker.get_current_task()
    ended = threading.Event()

    def kill_if_cancelled(child: Child) -> None:
        while not ended.wait(_POLL_S):
            own_task = worker.state.tasks.get(key)
            if own_task is None or own_task.state == "cancelled":
                child.kill()

    def start_watching(child: Child) -> None:
        threading.Thread(target=kill_if_cancelled, args=(child,), daemon=True).start()

    try:
        return in_fresh_process(task, on_start=start_watching)
    finally:
        ended.set()
