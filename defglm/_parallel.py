"""Share tasks out to joblib's active backend."""

import pickle
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any
from uuid import uuid4

from joblib import Parallel
from joblib.parallel import get_active_backend

# Enough that no worker idles, and few enough that their data fit in memory.
_TASKS_PER_THREAD = 2


def share_out(
    tasks: Iterable[Any], n_jobs: int | None, **options: Any
) -> Iterator[Any]:
    """The results of joblib's delayed calls, in order; options go to `Parallel`."""
    backend, _ = get_active_backend()
    if type(backend).__name__ == "DaskDistributedBackend":
        return _on_cluster(tasks, backend)
    form = "generator" if backend.supports_return_generator else "list"
    return iter(Parallel(n_jobs, return_as=form, **options)(tasks))


def _on_cluster(tasks: Iterable[Any], backend: Any) -> Iterator[Any]:
    """Submit straight to the Dask client.

    joblib's backend never tells `Parallel` of a task that Dask itself fails, as when
    its worker is killed, and so waits for ever.
    """
    import cloudpickle
    from distributed import as_completed

    # A worker that cannot unpickle its task leaves the cluster, and the task waits for
    # ever. So tasks travel as bytes, with an opener that is local and sent by value.
    def call(sealed: bytes) -> Any:
        function, arguments, keywords = pickle.loads(sealed)
        return function(*arguments, **keywords)

    client = backend.client
    backend.effective_n_jobs(-1)  # raises, in time, if the cluster has no workers
    waiting = enumerate(tasks)
    running: dict[Any, int] = {}
    finished: dict[int, Any] = {}
    arrivals = as_completed(loop=client.loop)
    due = 0
    try:
        while True:
            room = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
            for place, task in islice(waiting, max(0, room - len(running))):
                key = f"{task[0].__name__}-{uuid4().hex}"
                sealed = cloudpickle.dumps(task)
                future = client.submit(call, sealed, key=key, **backend.submit_kwargs)
                running[future] = place
                arrivals.add(future)
            if not running:
                return
            with backend.retrieval_context():  # frees the thread, if this is a worker
                future = next(arrivals)
            finished[running.pop(future)] = future.result()
            while due in finished:
                yield finished.pop(due)
                due += 1
    finally:
        if running:
            client.cancel(list(running))
