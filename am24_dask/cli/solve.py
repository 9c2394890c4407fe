"""Find sparse principal components."""

import argparse
from dataclasses import replace

from . import clients, flags, output


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_input(parser, "input", "a file, a directory or a URL")
    flags.add(parser, "the problem", flags.SOLVING)
    flags.add(parser, "output", flags.SAVING | flags.JSON | flags.PROGRESS)
    flags.add(parser, "reading the input", flags.READING)
    flags.add(parser, "clusters (default: threads here)", flags.LAUNCHING | flags.JOINING)


def run(arguments: argparse.Namespace) -> None:
    from ..io.opening import input_paths, open_source
    from ..io.options import ReadOptions
    from ..io.preparation import whole_of
    from ..io.results.result_files import EIGENVEC
    from ..run.runtime import Runtime
    from ..search.options import Options, with_implied_components
    from ..solver import solve_source
    from ..support.notices import settled

    source, reading = arguments.input, ReadOptions(**flags.given(arguments, flags.READING))
    given = flags.solving(arguments)
    checkpoint, cache = given.pop("checkpoint", None), given.pop("cache", None)
    options = Options(**with_implied_components(given))
    reading = replace(reading, annotations=options.annotations)
    others = flags.other_inputs(arguments)
    target = output.checked_target(arguments, [*input_paths(source, reading), *others])
    if flags.given(arguments, flags.LAUNCHING):  # no job is queued for input that will be refused
        source, reading = open_source(source, reading), ReadOptions()
        replace(options, init=None).for_columns(whole_of(source).shape[1])
    if arguments.dry_run:
        print(clients.launch(arguments, matrix=source, device=arguments.device))
        return
    with settled(given), clients.chosen(arguments, source) as client:
        runtime = Runtime(client, arguments.progress, checkpoint, cache=cache)
        result = solve_source(source, reading, options, runtime)
        if target and target.suffix.lower() == EIGENVEC:
            output.deliver(result, arguments, None)
            result.save_scores(source, target, force=True)
        else:
            output.deliver(result, arguments, target)
