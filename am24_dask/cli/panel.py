"""Choose the few columns that best rebuild the others, or a target."""

import argparse

from . import clients, flags, output


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_input(parser, "input", "a file, a directory or a URL")
    required = {"n_columns": flags.CHOOSING["n_columns"] | {"required": True}}
    shared = {name: flags.SOLVING[name] for name in flags.OF_PANELS_TOO}
    flags.add(parser, "the problem", flags.CHOOSING | required | shared)
    target = {
        "metavar": "FILE",
        "help": "save the panel; as a list of names if FILE is *.txt, and as a table if *.csv",
    }
    flags.add(parser, "output", {"output": target} | flags.FORCE | flags.JSON | flags.PROGRESS)
    flags.add(parser, "reading the input", flags.READING)
    flags.add(parser, "clusters (default: threads here)", flags.LAUNCHING | flags.JOINING)


def run(arguments: argparse.Namespace) -> None:
    from ..io.opening import open_source
    from ..io.options import ReadOptions
    from ..panels import PanelOptions, panel_of_source
    from ..run.runtime import Runtime
    from ..search.options import Options
    from ..support.notices import settled

    given, wanted = flags.solving(arguments), PanelOptions(**flags.choosing(arguments))
    cache = given.pop("cache", None)
    options, told = Options(**given), flags.given(arguments, flags.READING)
    reading = ReadOptions(**told, annotations=options.annotations + wanted.annotations)
    data = open_source(arguments.input, reading)
    target = output.checked_target(arguments, [*data._paths, *flags.other_inputs(arguments)])
    if arguments.dry_run:
        print(clients.launch(arguments, matrix=data, device=arguments.device))
        return
    with settled(given | told), clients.chosen(arguments, data) as client:
        runtime = Runtime(client, arguments.progress, cache=cache)
        chosen = panel_of_source(data, ReadOptions(), options, wanted, runtime)
        output.deliver(chosen, arguments, target)
