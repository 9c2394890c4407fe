"""Keep a cluster up for `am24 submit`, with the matrices that it has loaded."""

import argparse
import time
from contextlib import suppress

from . import clients, flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--service", metavar="FILE", help="the connection file to write (~/.am24/service.json)"
    )
    flags.add(parser, "the cluster", flags.LAUNCHING | {"device": flags.SOLVING["device"]})


def run(arguments: argparse.Namespace) -> None:
    from ..clusters.keys import connection_path, is_answering, write_connection
    from ..clusters.residents import mark_as_service
    from ..service.record import folder_of_service
    from ..service.register import ask
    from ..service.submitting import take_up_record
    from ..support.files import check_output
    from ..tiles.waiting import FAULT
    from ..watching.board import page_address

    if arguments.dry_run:
        print(clients.launch(arguments, tls=True, device=arguments.device))
        return
    path = check_output(connection_path(arguments.service), force=True)
    if path.exists() and is_answering(path):
        raise FileExistsError(
            f"the service in {path} is running; stop it, or give another --service"
        )
    with clients.launch(arguments, tls=True, device=arguments.device) as client:
        mark_as_service(client)
        take_up_record(client, folder_of_service(path))
        write_connection(path, client.scheduler.address, client.keys)
        try:
            print(f"Serving at {client.scheduler.address}. Stop with Ctrl-C.")
            print(f"Connection file: {path}")
            print(f"Dashboard: {page_address(client)}", flush=True)
            with suppress(KeyboardInterrupt):
                while client.status == "running":
                    time.sleep(0.5)
                    if fault := client.get_metadata(FAULT, None):  # no worker will come
                        raise OSError(fault)
                raise ConnectionError("the scheduler has stopped; start the service again")
        finally:
            path.unlink(missing_ok=True)
            with suppress(Exception):  # the scheduler may be what stopped
                ask(client, "record_in", None)
