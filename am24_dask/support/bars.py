"""Progress: a bar for a person, and a plain line now and then for a log."""

import sys
from typing import Any

from tqdm import tqdm

_QUIET, _QUIET_IN_A_LOG = 2.0, 10.0  # seconds before progress appears by itself
_BETWEEN_LINES = 30.0


class _Lines:
    """Takes what would redraw a bar, and writes it as a line."""

    def write(self, text: str) -> None:
        if text := text.replace("\x1b[A", "").strip():
            print(text, file=sys.stderr, flush=True)


def progress_bar(wanted: bool | None, title: str) -> Any:
    """From 0 to 1. Unless told, it shows only on long runs."""
    if "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()):
        style = {"delay": _QUIET, "bar_format": "{desc} |{bar}| {elapsed}{postfix}"}
    else:
        style = {
            "delay": _QUIET_IN_A_LOG,
            "bar_format": "{desc}: {elapsed}{postfix}",
            "file": _Lines(),
        }
        style["mininterval"] = style["maxinterval"] = _BETWEEN_LINES / (6 if wanted else 1)
    style |= {"delay": 0} if wanted else {}
    hidden = wanted is False or sys.stderr is None
    return tqdm(desc=title, total=1, disable=hidden, leave=False, miniters=0, **style)


def advance(bar: Any, done: float, *notes: str) -> None:
    bar.set_postfix_str(", ".join(filter(None, notes)), refresh=False)
    bar.update(done - bar.n)


def advance_whole(bar: Any, done: float) -> None:
    """For work whose whole extent is known."""
    advance(bar, done, f"{done:.0%}", time_left(bar.format_dict["elapsed"], done))


def time_left(seconds: float, done: float) -> str:
    """At the pace so far, once there is one."""
    if seconds < 2 or not 0.1 <= done < 1:
        return ""
    return f"about {tqdm.format_interval(seconds * (1 - done) / done)} left"
