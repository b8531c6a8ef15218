"""Work on a dask.distributed cluster."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from clusterinf import __version__
from clusterinf.core.workers import Item, Result, in_order, quietly
from clusterinf.errors import ClusterinfError, SpecError

CONNECT_SECONDS = 3
WORKER_SECONDS = 30  # how long to wait while the cluster has no worker


class DaskWorkers:
    remote = True

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        import cloudpickle

        # Sent once, and as a task's result: unlike scattered data, that survives a lost worker.
        shared = self._client.submit(bytes, cloudpickle.dumps(task), pure=False)

        def submit(item: Item) -> Any:
            return self._client.submit(_run, shared, cloudpickle.dumps(item), pure=False)

        yield from in_order(submit, self._wait, items, 2 * max(1, self._threads()))

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _wait(self, future: Any) -> Any:
        last_seen = time.monotonic()
        while time.monotonic() - last_seen < WORKER_SECONDS:
            try:
                return future.result(timeout=2)
            except ClusterinfError:
                raise
            except TimeoutError:
                if self._client.status == "running" and self._threads():
                    last_seen = time.monotonic()
            except Exception as error:
                raise ClusterinfError(
                    f"work on the cluster at {self._address} failed ({type(error).__name__}: "
                    f"{error}). Check its logs, and that its workers have clusterinf."
                ) from None
        raise ClusterinfError(
            f"the scheduler at {self._address} has had no worker for {WORKER_SECONDS} seconds. "
            "Start one with 'dask worker', or leave out --scheduler."
        )

    def check_version(self) -> None:
        found = self._wait(self._client.submit(_version, pure=False))
        if found != __version__:
            raise ClusterinfError(
                f"a worker has clusterinf {found}, and this is {__version__}. Install the same one."
            )


def _version() -> str:
    return __version__


def _run(task: bytes, item: bytes) -> Any:
    import pickle

    return quietly(pickle.loads(task), pickle.loads(item))


@contextmanager
def connect(address: str) -> Iterator[DaskWorkers]:
    try:
        import distributed
    except ImportError:
        raise SpecError(
            "--scheduler needs the extra 'dask'. In a checkout: pip install '.[dask]'."
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")  # the parts of a CSV file
    open_client: Any = distributed.Client
    try:
        client = open_client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise SpecError(f"--scheduler {address}: {error}. Write tcp://HOST:PORT.") from None
    except (OSError, TypeError):
        raise ClusterinfError(
            f"no dask scheduler answered at {address} within {CONNECT_SECONDS} seconds. "
            "Check the address, or leave out --scheduler to run on this machine."
        ) from None
    with client:
        workers = DaskWorkers(client, address)
        workers.check_version()
        yield workers
