"""The workers of a Dask scheduler. Everything they need is sent to them: no disk is shared."""

import logging
import pickle
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from threadpoolctl import threadpool_limits

from l2o.errors import InputError, SolverError

_CONNECT_SECONDS = 10
_ROLL_CALL_SECONDS = 1.0
_ONE_TASK_AT_A_TIME = threading.Lock()  # on a worker that was started with several threads


class DaskPool:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(f"cluster={address} needs Dask: pip install 'l2o[cluster]'") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cluster={address}: no Dask scheduler answers there ({error}); "
                "expected tcp://HOST:PORT, as `dask scheduler` prints it"
            ) from error
        self._address = address
        self._sent: dict[bytes, Any] = {}
        self._assigned: dict[Any, str | None] = {}
        self._workers: list[str] = []
        self._last_roll_call = -_ROLL_CALL_SECONDS
        if not self.size():
            print(f"Waiting for workers to join {address}", file=sys.stderr)

    def size(self) -> int:
        if time.monotonic() - self._last_roll_call >= _ROLL_CALL_SECONDS:
            if self._client.status != "running":
                raise self._lost()
            try:
                self._workers = list(self._client.nthreads())
            except OSError as error:
                raise self._lost() from error
            self._last_roll_call = time.monotonic()
        return len(self._workers)

    def submit(self, function: bytes, task: Any, deliver: Callable[[Any], None]) -> None:
        if function not in self._sent:
            # A task, not scattered data, so that Dask can make it again when its holder dies.
            self._sent[function] = self._client.submit(pickle.loads, function, key=uuid.uuid4().hex)
        # Left alone, Dask would pile these short tasks on the worker that holds the function.
        load = Counter(self._assigned.values())
        worker = min(self._workers, key=load.__getitem__, default=None)
        placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
        future = self._client.submit(
            _call, self._sent[function], pickle.dumps(task), pure=False, **placement
        )
        self._assigned[future] = worker
        future.add_done_callback(lambda done: deliver(lambda: self._collect(done)))

    def close(self) -> None:
        # Abandoned tasks are expected here, and Dask would log each one.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = was_disabled

    def _collect(self, future: Any) -> Any:
        from distributed import KilledWorker

        del self._assigned[future]
        try:
            return pickle.loads(future.result())
        except CancelledError as error:
            raise self._lost() from error
        except KilledWorker as error:
            raise SolverError(f"cluster={self._address}: {error}") from error

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"cluster={self._address}: the scheduler has gone; run the command again to carry on"
        )


def _call(function: Callable[[Any], Any], task: bytes) -> bytes:
    with _ONE_TASK_AT_A_TIME, threadpool_limits(1):
        return pickle.dumps(function(pickle.loads(task)))
