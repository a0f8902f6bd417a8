"""The workers of a Dask scheduler. Everything they need is sent to them: no disk is shared.

The scheduler sees only bytes and functions of the standard library, so it needs no l2o.
"""

import logging
import operator
import pickle
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from l2o.errors import InputError, SolverError
from l2o.runtime.workers import Workers

_CONNECT_SECONDS = 10
_FETCH_SECONDS = 0.5
_ROLL_CALL_SECONDS = 1.0
_ONE_TASK_AT_A_TIME = threading.Lock()  # on a worker that was started with several threads


class DaskPool(Workers):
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
        self._assigned: dict[Any, str | None] = {}
        self._workers: list[str] = []
        self._last_roll_call = -_ROLL_CALL_SECONDS
        try:
            if not self.size:
                print(f"Waiting for workers to join {address}", file=sys.stderr)
        except BaseException:
            self.close()
            raise

    @property
    def size(self) -> int:
        if time.monotonic() - self._last_roll_call >= _ROLL_CALL_SECONDS:
            if self._client.status != "running":
                raise self._lost()
            try:
                present = list(self._client.nthreads())
                self._require_l2o([worker for worker in present if worker not in self._workers])
                self._workers = present
            except OSError as error:
                raise self._lost() from error
            self._last_roll_call = time.monotonic()
        return len(self._workers)

    def _share(self, function: Callable[[Any], Any]) -> Any:
        # A task, not scattered data, so that Dask can make it again when its holder dies.
        return self._client.submit(pickle.loads, pickle.dumps(partial(_call, function)), pure=False)

    def _submit(self, packed: Any, task: Any, deliver: Callable[[Any], None]) -> None:
        # Left alone, Dask would pile these short tasks on the worker that holds the function.
        load = Counter(self._assigned.values())
        worker = min(self._workers, key=load.__getitem__, default=None)
        placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
        future = self._client.submit(
            operator.call, packed, pickle.dumps(task), pure=False, **placement
        )
        self._assigned[future] = worker

        def fetch() -> None:
            answer = self._fetched(future)
            deliver(lambda: self._collect(future, answer))

        # In a thread of its own, so that an answer lost with its worker holds up no other.
        future.add_done_callback(lambda _: threading.Thread(target=fetch, daemon=True).start())

    def close(self) -> None:
        # Abandoned tasks are expected here, and Dask would log each one.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = was_disabled

    def _fetched(self, future: Any) -> Future[bytes]:
        """Dask may dial a dead worker for half a minute. Asked anew, it looks where the task is."""
        answer, patience = Future[bytes](), _FETCH_SECONDS
        while not answer.done():
            try:
                answer.set_result(future.result(timeout=patience))
            except BaseException as error:
                if future.status == "error" or not isinstance(error, TimeoutError):
                    answer.set_exception(error)
                elif self._client.status != "running":
                    answer.set_exception(self._lost())
            patience *= 2  # a large answer on a slow line must get through in the end
        return answer

    def _collect(self, future: Any, answer: Future[bytes]) -> Any:
        from distributed import KilledWorker

        del self._assigned[future]
        try:
            return pickle.loads(answer.result())
        except CancelledError as error:
            raise self._lost() from error
        except ModuleNotFoundError as error:  # a worker that joined since the last roll call
            raise self._lacking("a worker", error) from None
        except KilledWorker as error:
            raise SolverError(f"cluster={self._address}: {error}") from error

    def _require_l2o(self, workers: list[str]) -> None:
        if not workers:
            return
        probe = pickle.dumps(_call)
        answers = self._client.run(pickle.loads, probe, workers=workers, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, ImportError | AttributeError):
                raise self._lacking(f"the worker at {worker}", answer)

    def _lacking(self, worker: str, error: Exception) -> InputError:
        return InputError(
            f"cluster={self._address}: {worker} cannot run l2o ({error}); "
            "install l2o[cluster] on every worker, in the same version as here"
        )

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"cluster={self._address}: the scheduler has gone; run the command again to carry on"
        )


def _call(function: Callable[[Any], Any], task: bytes) -> bytes:
    with _ONE_TASK_AT_A_TIME, threadpool_limits(1):
        return pickle.dumps(function(pickle.loads(task)))
