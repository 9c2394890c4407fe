"""What each worker's node has: the package, the input, a GPU. Each is asked once."""

import socket
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..support.version import __version__
from .card_memory import prepared_card
from .workers import NoProgressError


class Nodes:
    def __init__(self, client: Any, paths: Iterable[str]) -> None:
        self._client, self._paths = client, [path for path in paths if "://" not in path]
        self._facts: dict[str, dict[str, Any]] = {}
        self._cards: dict[str, tuple[str, int]] = {}

    @property
    def has_paths(self) -> bool:
        return bool(self._paths)

    def check(self, workers: Iterable[str]) -> None:
        """A node that cannot see a Zarr store would read it as zeros, without a word."""

        def look(paths: list[str]) -> dict[str, Any]:  # sent as it is, since we may be absent there
            import sys
            from importlib import import_module, util
            from pathlib import Path

            package = util.find_spec("am24_dask") and import_module("am24_dask")
            return {
                "node": socket.gethostname(),
                "version": getattr(package, "__version__", "none"),
                "unseen": [path for path in paths if not Path(path).exists()],
                "is_for_gpu": "dask_cuda.initialize" in sys.modules,
            }

        for facts in (found := self._ask(workers, self._facts, look, self._paths)).values():
            if facts["version"] != __version__:
                raise OSError(
                    f"the node {facts['node']} has am24-dask {facts['version']}, and this one "
                    f"{__version__}; install the same version on all"
                )
            if facts["unseen"]:
                raise FileNotFoundError(
                    f"the node {facts['node']} cannot see {facts['unseen'][0]}; "
                    "put it on a file system that the nodes share"
                )
        self._facts |= found

    def are_for_gpus(self) -> bool:
        """Whether dask-cuda started them all."""
        return bool(self._facts) and all(facts["is_for_gpu"] for facts in self._facts.values())

    def gpu_memory(self, workers: Iterable[str]) -> list[float]:
        """What was free for each when it was first asked. Workers on one card share it."""
        self._cards |= self._ask(workers, self._cards, prepared_card)
        cards = [self._cards[worker] for worker in workers if worker in self._cards]
        if not cards:
            raise NoProgressError("no worker has said how much memory its GPU has; see their logs")
        sharing = Counter(name for name, _ in cards)
        return [free / sharing[name] for name, free in cards]

    def _ask(self, workers: Iterable[str], known: Any, function: Any, *args: Any) -> dict[str, Any]:
        """A worker that has just gone gives no answer."""
        new = [worker for worker in workers if worker not in known]
        answers = self._client.run(function, *args, workers=new, on_error="return") if new else {}
        for error in (answer for answer in answers.values() if isinstance(answer, ValueError)):
            raise error
        return {
            worker: found for worker, found in answers.items() if not isinstance(found, Exception)
        }


@contextmanager
def naming_the_node() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        said = str(error)
        raise FileNotFoundError(
            said if "the node " in said else f"on the node {socket.gethostname()}: {said}"
        ) from None
