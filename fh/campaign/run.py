"""Running a `Plan` on a Dask cluster."""

import logging
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from tqdm import tqdm

from fh.core.ceilings import check_count
from fh.core.errors import InputError, require, warn
from fh.core.files import PathLike
from fh.core.machine import count_threads
from fh.inference.records import noise_settings
from fh.tables.tables import Tables

if TYPE_CHECKING:
    import pandas as pd

_QUEUED = 10_000  # tasks handed to the scheduler at one time


class Job(Protocol):
    """What a campaign runs: a `Plan`, or the `Targets` of a catalogue."""

    @property
    def vary(self) -> Any: ...
    @property
    def correlations(self) -> Any: ...
    @property
    def columns(self) -> tuple[str, ...]: ...
    def as_dict(self) -> dict[str, Any]: ...
    def check(self, tables: Tables) -> None: ...
    def run(self, tables: Tables, index: int) -> dict[str, Any]: ...


def run_campaign(
    tables: Tables,
    plan: Job,
    count: int,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool = False,
) -> "pd.DataFrame":
    """Run those of `count` realizations that `out`/results.csv lacks, and return them all.

    The cluster is the one at the address `scheduler`, or else `workers` local processes.
    """
    import pandas as pd

    from fh.campaign.ledger import Ledger  # its lock is POSIX; the rest of fh runs anywhere

    count = check_count("count", count)
    plan.check(tables)
    settings = (
        plan.as_dict()
        | {"tables": tables.fingerprint}
        | noise_settings(tables, plan.vary, plan.correlations)
    )
    with closing(Ledger(Path(out), settings, retry_failed, plan.columns)) as ledger:
        missing = [index for index in range(count) if index not in ledger.finished]
        bar = tqdm(None, "campaign", count, initial=count - len(missing), disable=not progress)
        with bar:
            for row in _compute(tables, plan, missing, workers, scheduler) if missing else ():
                ledger.add(row)
                bar.update()
        frame = pd.read_csv(ledger.path, index_col="index")
    frame = frame[frame.index < count].sort_index()
    if failed := int((frame.status != "done").sum()):
        warn([f"{failed} realizations failed; {ledger.path} says why. Rerun with --retry-failed."])
    return frame


def _compute(
    tables: Tables, plan: Job, indices: list[int], workers: int | None, scheduler: str | None
) -> Any:
    """Yield rows as they finish."""
    if not scheduler and not find_spec("distributed"):
        warn(['Dask is not installed, so this runs on one core. Run pip install ".[campaign]".'])
        yield from (_attempt(tables, plan, index) for index in indices)
        return
    dask = require("distributed", "campaign")

    class Shipment(dask.WorkerPlugin):  # type: ignore[name-defined]
        """The scheduler hands this once to each worker, also to those that join or restart."""

        def __init__(self, payload: tuple[Tables, Job]) -> None:
            self.payload = payload

    with ExitStack() as stack:
        stack.enter_context(_script_hidden())
        cluster = scheduler or stack.enter_context(
            dask.LocalCluster(
                n_workers=min(count_threads(workers), len(indices)),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(dask.Client(cluster, set_as_default=False))
        except OSError as error:
            raise InputError(f"no Dask scheduler at {scheduler}. Start one, or omit it.") from error
        name = f"fh-{uuid.uuid4().hex}"
        client.register_plugin(Shipment((tables, plan)), name=name)
        stack.callback(client.unregister_worker_plugin, name)
        waiting, running = iter(indices), dask.as_completed(loop=client.loop)

        def submit(n: int) -> None:
            for index in islice(waiting, n):
                running.add(client.submit(_task, name, index, key=(name, index)))

        submit(_QUEUED)
        for future in running:
            try:
                yield future.result()
            except dask.KilledWorker as error:
                yield _failure(future.key[1], error)
            submit(1)


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new process runs its parent's script again, unless it cannot tell which that is.

    Workers need nothing from the script, so it need not have a `__main__` guard.
    """
    names = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {key: names[key] for key in ("__file__", "__spec__") if key in names}
    names.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        names.update(hidden)


def _task(name: str, index: int) -> dict[str, Any]:
    from distributed import get_worker

    tables, plan = get_worker().plugins[name].payload  # type: ignore[attr-defined]
    return _attempt(tables, plan, index)


def _attempt(tables: Tables, plan: Job, index: int) -> dict[str, Any]:
    try:
        return plan.run(tables, index)
    except Exception as error:  # one realization must not end the campaign
        return _failure(index, error)


def _failure(index: int, error: BaseException) -> dict[str, Any]:
    return {"index": index, "status": "failed", "message": f"{type(error).__name__}: {error}"}
