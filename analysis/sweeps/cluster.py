"""Reaching a dask cluster: the caller's client, a scheduler's address, or one of our own.

A sweep solves a problem at many values of its settings, and has dask share out that work as tasks.
A dask worker does no solving itself: each of its threads hands its task to a *solver process*,
which it starts as a subprocess (`analysis.sweeps.worker`). The `workers` that a user asks for on
this machine are such processes.
"""

from __future__ import annotations

import logging
import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import dask
import distributed.utils
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.comm import get_address_host_port
from pydantic import Field

from analysis.sweeps.worker import retire_idle
from hydro.errors import InputError, warn
from hydro.validation import checked

#: The local cluster listens here, where no other machine can reach it.
LOOPBACK = "127.0.0.1"
#: The most local workers that may be asked for. Each is a process of its own.
MAX_WORKERS = 1024
#: How long a scheduler has to answer before its address is refused.
_CONNECT_SECONDS = 10

#: The local cluster serves no web pages, and spends no time on watching itself.
_LOCAL_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.scheduler.idle-timeout": None,
}

#: The ids of the processes that have run a sweep. A forked child inherits its parent's entry.
_sweeping_processes: set[int] = set()


@dataclass(frozen=True)
class ClusterOptions:
    """Where to run. With nothing set, on a local cluster with a worker process for each core."""

    #: The number of local worker processes.
    workers: int | None = None
    #: The address of a running scheduler.
    scheduler: str | None = None
    #: An open `distributed.Client`, which is left open.
    client: Any = None

    def __post_init__(self) -> None:
        _refuse_after_fork()
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(
                f"Give either {given[0]} or {given[1]}, not both: an existing cluster brings its "
                "own workers."
            )
        if self.workers is not None:
            kind = Annotated[int, Field(ge=1, le=MAX_WORKERS)]
            object.__setattr__(self, "workers", checked("workers", self.workers, kind))
        if self.scheduler is not None:
            _check_address(self.scheduler)
        if self.client is not None:
            _check_client(self.client)

    @contextmanager
    def connect(self) -> Iterator[Client]:
        """Yield a client. Whatever is opened here is closed again, and nothing else."""
        _sweeping_processes.add(os.getpid())
        if self.client is not None:
            yield self.client
            return
        if self.scheduler is not None:
            with closing(_connect_to_scheduler(self.scheduler)) as client:
                yield client
            return
        local = ExitStack()
        try:
            with _ctrl_c_deferred():
                cluster = _local_cluster(self.workers or CPU_COUNT, local)
                client = local.enter_context(closing(Client(cluster, set_as_default=False)))
            yield client
        finally:
            with _ctrl_c_deferred():
                local.close()


def _refuse_after_fork() -> None:
    """Refuse to run in a process that was forked from one that had used dask.

    A fork copies dask's pools of threads but not the threads, so dask would wait for ever.
    """
    parent_swept = bool(_sweeping_processes - {os.getpid()})
    # Any other use of dask in the parent shows as dead threads in this pool of dask's.
    pool = getattr(distributed.utils, "_offload_executor", None)
    threads_lost = any(not thread.is_alive() for thread in getattr(pool, "_threads", ()))
    if parent_swept or threads_lost:
        raise InputError(
            "A sweep cannot run in a process that was forked from one that had used dask. Run it "
            'in the parent, or start the child with multiprocessing.get_context("spawn").'
        )


def _check_client(client: Any) -> None:
    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise InputError("The client must be an open, synchronous distributed.Client.")


def _check_address(address: str) -> None:
    try:
        get_address_host_port(address)
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(
            f"{address!r} is no scheduler's address. Write it as tcp://HOST:PORT "
            "or tls://HOST:PORT."
        ) from None
    if address.startswith("tls://"):
        _check_certificates()


def _check_certificates() -> None:
    """Refuse to go on unless dask's configuration names TLS files that can be read."""
    settings = "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, ...__CLIENT__CERT and ...__CLIENT__KEY"
    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(f"The TLS files cannot be read ({error}). Check {settings}.") from None
    if context is None:
        raise InputError(f"A tls:// scheduler needs certificates. Name their files in {settings}.")


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Hold Ctrl-C back for a moment: a cluster left half open keeps Python from exiting."""
    # Only the main thread may set a handler, and one that the caller has set is left alone.
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def _connect_to_scheduler(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"No scheduler answered at {address} in {_CONNECT_SECONDS} s. Check the address, "
            "its tcp:// or tls:// and any certificates. Leave it out to run on this machine."
        ) from None
    except RuntimeError as error:  # dask's settings demand encryption
        raise InputError(f"Cannot connect to {address}: {error}") from None


def _local_cluster(workers: int, stack: ExitStack) -> LocalCluster:
    """Start a cluster that runs `workers` tasks at once. Closing `stack` stops it.

    It is one dask worker in this process, with a thread for each solver process. Those are not
    started by `multiprocessing`, which would import the user's script again, so a script needs no
    `__main__` guard. Without a host, dask would look for an outside address, and without a
    dashboard address it would serve HTTP on every interface.
    """
    if workers > CPU_COUNT:
        message = f"{workers} workers will share {CPU_COUNT} cores, and slow each other down."
        warn(message, stacklevel=2)
    scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    stack.enter_context(dask.config.set(_LOCAL_CONFIG | {"temporary-directory": scratch}))
    # The stack unwinds in reverse, so this ends the idle solver processes after the cluster closes.
    stack.callback(retire_idle)
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=workers,
        processes=False,
        protocol="tcp://",
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
    stack.callback(cluster.close)
    return cluster
