"""Following a solve: the progress bar, the dashboard's feed, and the history in the result."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import uuid4

from ..search.state import Standing
from ..support.bars import advance, progress_bar, time_left
from ..tiles.meter import Meter

_INTERVAL, _HEARTBEAT = 0.25, 1.0  # seconds
# What some stages count in the place of starts.
_COUNTED = {"resampling": "resamples", "choosing panels": "panels", "comparing columns": "rounds"}
_BATCHES = 40  # that a status carries, at the most
_EVEN_STAGES = "searching", "resampling", "choosing panels"  # whose starts all take about as long


class Monitor:
    """``listener`` gets a status a few times a second, and may raise to stop the solve."""

    def __init__(
        self,
        label: str,
        bar: bool | None,
        listener: Callable[[dict[str, Any]], None] | None,
        proof_seconds: float | None = None,
        meter: Meter | None = None,
        title: str = "am24",
    ) -> None:
        self.meter = meter or Meter()
        self.meter.pulse = self._pulse
        self._batches: deque[Any] = deque(maxlen=_BATCHES)  # since the latest status
        self.history: list[tuple[int, float, float, float]] = []
        self.status: dict[str, Any] = {"id": uuid4().hex[:8], "label": label, "state": "running"}
        self.status["began"] = time.strftime("%H:%M:%S")
        self._listener, self._began, self._told = listener, self.meter.began, self.meter.began
        self._bar, self._proof_seconds = progress_bar(bar, title), proof_seconds
        self._stage_began, self._is_over, self._lock = 0.0, threading.Event(), threading.Lock()

    def __enter__(self) -> "Monitor":
        if self._listener:
            self._listener(self._current())
        if self._listener or not self._bar.disable:
            threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._lock:
            self._is_over.set()
        self._bar.close()
        self.status["state"] = "stopped" if error else "finished"
        if self._listener:
            with suppress(Exception):  # the cluster may be what failed
                self._listener(self._current())

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def watch(self, standing: Standing) -> None:
        is_news = not self.history or self.history[-1][::3] != (
            standing.component,
            standing.objective,
        )
        is_known = standing.objective is not None and not standing.is_estimate
        if is_known and (standing.bound is None or is_news):
            assert standing.objective is not None
            seen = standing.component, self.meter.passes, self.seconds, standing.objective
            self.history.append(seen)
        if standing.stage != self.status.get("stage"):
            self._stage_began = self.seconds
        if standing.objective is not None:  # by name, since Dask sends only such keys
            self.status["objectives"] = self.status.get("objectives", {}) | {
                str(standing.component): standing.objective
            }
        if standing.slots:
            self._batches.append(standing.slots)
        if standing.stage == "comparing columns":
            self.status["rounds"] = standing.starts_done
        self.status.update(
            {name: value for name, value in vars(standing).items() if name != "slots"}
        )
        # A stage that finds no objective keeps the one that its component has.
        self.status["objective"] = self.status.get("objectives", {}).get(str(standing.component))
        self._pulse()

    def _current(self) -> dict[str, Any]:
        swept = (self.meter.visits + self.meter.under_way) * self.meter.nbytes
        batches = [self._batches.popleft() for _ in range(len(self._batches))]
        figures = {"seconds": self.seconds, "passes": self._reads, "bytes": swept}
        stage = self.status.get("stage", self._first_stage)
        return (
            self.status
            | figures
            | {
                "stage": stage,
                "batches": batches,
                "doing": ", ".join(filter(None, self._describe()[1:])),
            }
        )

    @property
    def _reads(self) -> float:
        return self.meter.passes + self.meter.under_way

    @property
    def _first_stage(self) -> str:
        """Tiles that are loaded into memory count as read before they are first visited."""
        return "first read" if self.meter.visits < 1 else "preparing"

    def _beat(self) -> None:
        """The solve's own thread is silent during a long step."""
        while not self._is_over.wait(_HEARTBEAT):
            with suppress(Exception):  # that thread will meet the same fault
                self._pulse(_HEARTBEAT)

    def _pulse(self, interval: float = _INTERVAL) -> None:
        if time.perf_counter() - self._told < interval:
            return
        with self._lock:
            if not self._is_over.is_set():
                self._told = time.perf_counter() if interval == _INTERVAL else self._told
                advance(self._bar, *self._describe())
                if self._listener:
                    self._listener(self._current())

    def _describe(self) -> tuple[Any, ...]:
        """How far the present step is, and that in words. It gives a time only where the pace is
        even: in the first read, in a proof, and among plain starts or resamples.
        """
        status, reads = dict(self.status), f"{self._reads:.1f} reads"
        lasted = self.seconds - self._stage_began
        if "stage" not in status:
            if left := time_left(lasted, self._reads):
                return self._reads, "first read", f"{self._reads:.0%}", f"{left} in this read"
            return min(self._reads, 1), self._first_stage, reads
        stage = kind = status["stage"]
        if kind.startswith(("searching", "confirming", "proving", "testing", "choosing n_nonzero")):
            stage += f", component {status['component']}"
        if status.get("bound") and self._proof_seconds:
            done = min(1, lasted / self._proof_seconds)
            gap = f"gap {1 - status['objective'] / status['bound']:.3%}"
            return done, stage, gap, time_left(lasted, done).replace("about", "at most")
        count, finished = status["n_starts"], status["starts_done"]
        if count == 1:
            return self._reads % 1, stage, reads
        done = (status["component"] + finished / count) / status["n_components"]
        counted = f"{finished}/{count} {_COUNTED.get(kind, 'starts')}"
        return done, stage, reads, counted, time_left(lasted, done) * (kind in _EVEN_STAGES)


def listener_for(client: Any) -> Callable[[dict[str, Any]], None] | None:
    """The one that feeds a cluster's dashboard."""
    if client is None:
        return None
    from .board import announcer  # and with it Dask's slowest import

    return announcer(client)
