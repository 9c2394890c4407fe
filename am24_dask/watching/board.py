"""The scheduler's record of recent solves, which the dashboard and `am24 jobs` show."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakSet

from distributed import SchedulerPlugin

from ..support.notices import notice

TOPIC = "am24"
_SOLVES, _POINTS, _BATCHES = 12, 400, 80  # kept, so that the scheduler's memory stays flat
_attached: WeakSet[Any] = WeakSet()


class Board(SchedulerPlugin):  # type: ignore[misc]
    name, idempotent = TOPIC, True

    def __init__(self) -> None:
        self.solves: dict[str, list[dict[str, Any]]] = {}  # each one's statuses, oldest first
        self.fault: str | None = None  # why the dashboard lacks our page

    def start(self, scheduler: Any) -> None:
        """Dask offers no way to add a page but through its own parts, which may change."""
        try:
            if find_spec("bokeh"):
                from .dashboard import install_page

                install_page(scheduler, self.solves)
        except Exception as error:
            self.fault = f"{type(error).__name__}: {error}"

    def log_event(self, topic: str, status: Any) -> None:
        if topic != TOPIC:
            return
        statuses = self.solves.setdefault(status["id"], [])
        # The latest status alone has the batches, so that thinning the others loses none.
        earlier = statuses[-1].pop("batches") if statuses else []
        n_batches = (statuses[-1]["n_batches"] if statuses else 0) + len(status["batches"])
        batches = [*earlier, *status["batches"]][-_BATCHES:]
        statuses.append(status | {"batches": batches, "n_batches": n_batches})
        if len(statuses) > _POINTS:
            del statuses[1:-1:2]
        if len(self.solves) > _SOLVES:
            ended = (name for name, past in self.solves.items() if past[-1]["state"] != "running")
            del self.solves[next(ended, next(iter(self.solves)))]


def attach_board(client: Any) -> None:
    if client not in _attached:
        client.register_plugin(Board())
        _attached.add(client)
        if fault := client.run_on_scheduler(_fault):
            notice(
                "the dashboard's Am24 page, or the link to it, does not work with these versions "
                f"of Bokeh and distributed ({fault}). Solves are not affected"
            )


def _fault(dask_scheduler: Any) -> str | None:
    return getattr(dask_scheduler.plugins.get(TOPIC), "fault", None)


def announcer(client: Any) -> Callable[[dict[str, Any]], None]:
    def announce(status: dict[str, Any]) -> None:
        attach_board(client)
        client.log_event(TOPIC, status)

    return announce


def page_address(client: Any) -> str:
    """Dask names the scheduler's host, though the dashboard may listen on loopback alone."""
    server = getattr(client.cluster.scheduler, "http_server", None)
    link = urlsplit(client.dashboard_link.removesuffix("status") + TOPIC)
    is_local = (getattr(server, "address", ""), getattr(server, "port", 0)) == (
        "127.0.0.1",
        link.port,
    )
    return str((link._replace(netloc=f"127.0.0.1:{link.port}") if is_local else link).geturl())
