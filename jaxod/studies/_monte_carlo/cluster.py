"""The blocks of a study on the workers of a Dask cluster."""

import functools
import itertools
import pickle
import threading
from collections.abc import Iterable, Iterator
from typing import Any

from jaxod import __version__
from jaxod.numerics import InputError, JaxodError
from jaxod.studies._monte_carlo.study import Block, Study

_BLOCKS_PER_THREAD = 2  # under way at once, so that no worker idles and no driver drowns
_FIRST_BLOCK = threading.Lock()


def import_distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask: install jaxod with its extra, as '.[cluster]'.") from None
    return distributed


def check_client(client: Any) -> None:
    if not isinstance(client, import_distributed().Client):
        raise InputError(f"client must be a distributed.Client, such as Client(address), not {client!r}.")


def cluster_blocks(client: Any, study: Study, indices: Iterable[int]) -> Iterator[tuple[int, Block]]:
    """Run these blocks on the workers, in any order. The scheduler runs again what a dead worker held."""
    import cloudpickle
    import distributed

    # A task and not scattered data, which would be lost with the worker that holds it.
    pickled = client.submit(bytes, cloudpickle.dumps(study), pure=False)
    running: dict[Any, Any] = {}
    remaining, finished = iter(indices), distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        room = _BLOCKS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
        for index in itertools.islice(remaining, max(room, 0)):
            future = client.submit(_run_block, pickled, index, __version__, pure=False, priority=-index)
            running[future] = index
            finished.add(future)

    try:
        top_up()
        for future in finished:
            index = running.pop(future)
            try:
                block = future.result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise JaxodError(f"The cluster could not run block {index}: {error}") from error
            future.release()
            top_up()
            yield index, block
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


@functools.lru_cache(maxsize=2)
def _opened(pickled: bytes) -> tuple[Study, threading.Event]:
    """Kept, because a function that is unpickled anew is compiled anew."""
    return pickle.loads(pickled), threading.Event()


def _run_block(pickled: bytes, index: int, version: str) -> Block:
    if version != __version__:
        raise JaxodError(f"A worker has jaxod {__version__} and the driver {version}. Install the same.")
    with _FIRST_BLOCK:  # alone, or each thread would compile the program
        study, is_compiled = _opened(pickled)
        if not is_compiled.is_set():
            block = study.run_block(index)
            is_compiled.set()
            return block
    return study.run_block(index)
