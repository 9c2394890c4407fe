"""The page /am24 in the Dask dashboard."""

from html import escape
from itertools import groupby
from operator import itemgetter
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Div, FactorRange
from bokeh.palettes import Category10_10, Category20_20
from bokeh.plotting import figure
from distributed.dashboard.components.scheduler import BOKEH_THEME, env
from distributed.dashboard.core import BokehApplication
from distributed.dashboard.scheduler import template_variables
from tornado.ioloop import IOLoop

Statuses = list[dict[str, Any]]

_SHOWN, _SLOTS = 6, 64
_REFRESH = 400  # milliseconds


def install_page(scheduler: Any, solves: dict[str, Statuses]) -> None:
    """Add the page to a running dashboard, and a link to it on the other pages."""
    served = scheduler.http_application.applications
    own = next((app for app in served if hasattr(app, "app_paths")), None)
    if own is None:  # the dashboard is off
        return
    variables = template_variables(scheduler)
    variables["pages"].append("am24")
    page = {"/am24": lambda scheduler, extra, document: _document(solves, extra, document)}
    application = BokehApplication(page, scheduler, own.prefix, variables)
    scheduler.http_application.add_application(application)
    application.initialize(IOLoop.current())
    application.start()
    # Dask's pages share one list of links, which it offers no call to extend.
    for context in own._applications.values():
        function = getattr(context.application.handlers[0], "_func", None)
        for argument in getattr(function, "args", ()):
            if isinstance(argument, dict) and "am24" not in argument.get("pages", ["am24"]):
                argument["pages"].append("am24")


def _document(solves: dict[str, Statuses], extra: dict[str, Any], document: Any) -> None:
    panels: dict[str, _Panel] = {}
    idle = Div(text="<h3>No solve has run on this cluster yet.</h3>")
    root = column(idle, sizing_mode="stretch_width", margin=(8, 16))

    def refresh() -> None:
        shown = list(solves)[::-1][:_SHOWN]
        if shown != list(panels):
            kept = {name: panels.get(name) or _Panel() for name in shown}
            panels.clear()
            panels.update(kept)
            root.children = [panel.layout for panel in panels.values()]
        for name, panel in panels.items():
            panel.show(solves[name])

    refresh()
    document.add_periodic_callback(refresh, _REFRESH)
    document.title, document.theme = "Dask: am24", BOKEH_THEME
    document.template = env.get_template("simple.html")
    document.template_variables.update(extra)
    document.add_root(root)


class _Panel:
    """One solve."""

    def __init__(self) -> None:
        self._latest: dict[str, Any] | None = None
        self._headline = Div(sizing_mode="stretch_width")
        self._curve = ColumnDataSource({"xs": [], "ys": [], "colour": [], "name": []})
        self._slots = ColumnDataSource({"left": [], "right": [], "slot": [], "colour": []})
        self._stages = ColumnDataSource({"left": [], "right": [], "stage": []})
        style = {"height": 260, "sizing_mode": "stretch_width", "toolbar_location": None}
        self._stage_names = FactorRange()
        stages = figure(title="Stages", x_axis_label="seconds", y_range=self._stage_names, **style)
        stages.hbar(y="stage", left="left", right="right", height=0.7, source=self._stages)
        curve = figure(title="The leader's objective", x_axis_label="seconds", **style)
        curve.multi_line(
            "xs", "ys", color="colour", legend_field="name", source=self._curve, line_width=2
        )
        curve.legend.update(
            border_line_color=None, spacing=0, padding=2, label_height=12, glyph_height=12
        )
        curve.add_layout(curve.legend[0], "right")
        title = "Slots of the batch: a new colour is a new start"
        slots = figure(title=title, x_axis_label="steps", **style)
        slots.hbar(
            y="slot", left="left", right="right", height=0.9, color="colour", source=self._slots
        )
        plots = row(stages, curve, slots, sizing_mode="stretch_width")
        self.layout = column(self._headline, plots, sizing_mode="stretch_width")

    def show(self, statuses: Statuses) -> None:
        if statuses[-1] is self._latest:
            return
        self._latest = statuses[-1]
        self._headline.text = _headline(self._latest)
        self._curve.data = _curves(statuses)
        self._slots.data = _occupancy(self._latest)
        timeline = _timeline(statuses)
        self._stage_names.factors = list(dict.fromkeys(timeline["stage"]))[::-1]
        self._stages.data = timeline


def _curves(statuses: Statuses) -> dict[str, list[Any]]:
    """A line for each component."""
    points: dict[int, list[tuple[float, float]]] = {}
    for status in statuses:
        for component, objective in status.get("objectives", {}).items():
            points.setdefault(int(component), []).append((status["seconds"], objective))
    for line in points.values():  # one point alone would draw nothing
        line.insert(0, (0.98 * line[0][0], line[0][1]))
    return {
        "xs": [[x for x, _ in line] for line in points.values()],
        "ys": [[y for _, y in line] for line in points.values()],
        "colour": [Category10_10[k % 10] for k in points],
        "name": [f"component {k}" for k in points],
    }


def _headline(status: dict[str, Any]) -> str:
    seconds, is_running = status["seconds"], status["state"] == "running"
    facts = [status["doing"] if is_running else status["state"], f"{seconds:.1f} s"]
    facts += [] if "reads" in facts[0] else [f"{status['passes']:.1f} reads"]
    facts.append(f"{status['bytes'] / 1e9 / max(seconds, 1e-3):.2f} GB/s")
    if status.get("rounds") and "rounds" not in facts[0]:
        facts.append(f"{status['rounds']} round(s) of the index")
    if objectives := status.get("objectives"):
        shown = status.get("component") if is_running else 0
        if (best := objectives.get(str(shown))) is not None:
            facts.append(f"best objective {best:.7g}, of component {shown}")
    title = escape(f"{status['label']} (at {status['began']}, {status['id']})")
    return f"<h3 style='margin:4px 0'>{title}</h3>{escape(' · '.join(facts))}"


def _timeline(statuses: Statuses) -> dict[str, list[Any]]:
    """A bar for each run of statuses in one stage."""
    bars: dict[str, list[Any]] = {"left": [], "right": [], "stage": []}
    for stage, run in groupby(statuses, itemgetter("stage")):
        bars["left"].append(next(run)["seconds"] if bars["left"] else 0.0)
        bars["stage"].append(stage)
    bars["right"] = [*bars["left"][1:], statuses[-1]["seconds"]]
    return bars


def _occupancy(status: dict[str, Any]) -> dict[str, list[Any]]:
    """A bar for each start, in the slot that it took over."""
    bars: list[list[Any]] = []
    seated: dict[int, list[Any]] = {}
    for step, batch in enumerate(status["batches"], status["n_batches"] - len(status["batches"])):
        running = batch[:_SLOTS]
        seated = {start: seated[start] for start in running if start in seated}
        free = iter(sorted(set(range(_SLOTS)) - {bar[2] for bar in seated.values()}))
        for start in running:
            if start not in seated:
                seated[start] = [step, None, next(free), Category20_20[start % 20]]
                bars.append(seated[start])
            seated[start][1] = step + 1
    names = "left", "right", "slot", "colour"
    return {name: [bar[k] for bar in bars] for k, name in enumerate(names)}
