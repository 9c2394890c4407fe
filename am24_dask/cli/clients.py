"""The Dask client that the flags ask for."""

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from . import flags

_CONNECT_TIMEOUT = 10  # seconds


def launch(arguments: argparse.Namespace, **more: Any) -> Any:
    from ..clusters.launch import QUEUES, cluster

    options = more | flags.given(arguments, flags.LAUNCHING)
    kind = options.pop("cluster", "cuda" if options.get("device") == "cuda" else "local")
    _set_patience(options)
    if kind not in QUEUES:
        if stray := sorted(options.keys() & {"walltime", "queue", "account", "interface"}):
            raise ValueError(f"--{stray[0]} is for job queues; add --cluster slurm or pbs")
        options["silence_logs"] = logging.CRITICAL
    return cluster(kind, **options)


def join(arguments: argparse.Namespace) -> Any:
    from distributed import Client

    from ..jobs import connect

    if arguments.scheduler is None:
        return connect(arguments.service or None)
    if arguments.service is not None:
        raise ValueError("give --scheduler or --service, not both")
    try:
        return Client(arguments.scheduler, timeout=_CONNECT_TIMEOUT)
    except (OSError, TypeError) as error:
        raise ConnectionError(
            f"no Dask scheduler accepts us at {arguments.scheduler}; check the address, or use "
            "--service for `am24 serve`, which needs its keys"
        ) from error


@contextmanager
def chosen(arguments: argparse.Namespace, matrix: Any) -> Iterator[Any]:
    """None if no cluster is wanted."""
    launching, joining = (
        flags.given(arguments, flags.LAUNCHING),
        flags.given(arguments, flags.JOINING),
    )
    if joining and launching.keys() - {"worker_timeout"}:
        raise ValueError("either start a cluster or join one; leave out one set of flags")
    if not (joining or launching):
        yield None
        return
    if joining:
        _set_patience(launching)
    with (
        join(arguments)
        if joining
        else launch(arguments, matrix=matrix, device=arguments.device) as client
    ):
        if not joining:
            from ..watching.board import page_address

            print(f"am24: dashboard at {page_address(client)}", file=sys.stderr)
        yield client


def _set_patience(options: dict[str, Any]) -> None:
    import dask
    from dask.utils import parse_timedelta

    if "worker_timeout" in options:
        dask.config.set({"am24.worker-timeout": parse_timedelta(options.pop("worker_timeout"))})
