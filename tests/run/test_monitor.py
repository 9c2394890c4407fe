"""The status that a solve reports."""

from am24_dask.search.state import Standing
from am24_dask.watching.monitor import Monitor


def test_the_last_status_has_an_objective_after_a_stage_that_finds_none():
    told = []
    with Monitor("a", False, told.append) as monitor:
        monitor.watch(Standing(0, 1, 1, 1, 2.5, stage="confirming on the matrix"))
        monitor.watch(Standing(0, 1, 0, 1, None, stage="testing against chance"))
    assert told[-1]["objective"] == 2.5
