"""Start a solve or a panel on the service, print its id, and leave."""

import argparse
import json

from . import clients, flags


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_input(parser, "input", "a file or a Zarr store that the workers can read")
    flags.add(parser, "the problem", flags.SOLVING)
    flags.add(parser, "a panel instead, with --n-columns", flags.CHOOSING)
    flags.add(parser, "output", flags.SAVING | flags.JSON)
    flags.add(parser, "reading the input", flags.READING)
    flags.add(parser, "the cluster", flags.JOINING)


def run(arguments: argparse.Namespace) -> None:
    from ..jobs import submit

    options = (
        flags.solving(arguments) | flags.choosing(arguments) | flags.given(arguments, flags.SAVING)
    )
    reading = flags.given(arguments, flags.READING)
    with clients.join(arguments) as client:
        job = submit(arguments.input, client=client, reading=reading, **options)
    print(json.dumps({"id": job.id}) if arguments.json else job.id)
