"""What Matplotlib draws is read back from its axes, and compared with the result."""

import cartopy.crs as ccrs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bed_reader import to_bed
from bokeh.embed import json_item
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import am24_dask as am
from am24_dask.report.charts import NO_DATA, PALE, POSITIVE
from tests.oracles import correlated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES = [r"$\nonsense{$", "_hidden", "a\nb", "<b>", "e", "f"]
FRAME = pd.DataFrame(correlated(50, 6), columns=NAMES)


@pytest.fixture(scope="module")
def result():
    return am.solve(FRAME, n_nonzero=[6, 2], n_components=2, random_state=0)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def field(longitudes=(170, 175, -180, -175, -170, -165), calendar="standard"):
    """Noise, and a pattern in the two cells at 40°N on each side of the date line."""
    generator = np.random.default_rng(0)
    values = generator.normal(size=(48, 4, 6))
    values[:, 1, 1:3] += 9 * generator.normal(size=(48, 1))
    times = xr.date_range("2000", periods=48, freq="MS", calendar=calendar)
    axes = {"time": times, "lat": [70.0, 40, 30, 20], "lon": np.array(longitudes, float)}
    return xr.DataArray(values, axes)


def test_every_figure_in_both_back_ends(result, tmp_path):
    labels, table = np.resize(NAMES, 50), result.stability(FRAME, 3)
    paths = [am.path(FRAME, [1, 3], folds=folds, random_state=0) for folds in (None, 3)]
    figures = [(result.plot, FRAME, labels), (result.plot_scores, FRAME, labels)]
    figures += [(result.plot_stability, table), (result.plot_loadings,), (result.plot_heatmap,)]
    figures += [(result.plot_starts,), (result.plot_convergence,), *((p.plot,) for p in paths)]
    for plot, *arguments in figures:
        assert json_item(plot(*arguments))["doc"]["roots"]
        figure = plot(*arguments, backend="matplotlib")
        figure.savefig(tmp_path / "figure.svg")
        assert figure.axes[0].has_data()
        pyplot.close(figure)


def test_bars_and_the_heat_map_hold_the_loadings(result, ax):
    assert result.plot_loadings(0, ax=ax) is ax.figure
    table = result.to_frame().query("component == 0")
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], table["loading"])
    result.plot_heatmap(ax=(ax := Figure().add_subplot()))
    labels = [label.get_text() for label in ax.get_yticklabels()]
    drawn = [r"\$\nonsense{\$", "_hidden", r"a\nb", *NAMES[3:]]
    expected = result.components.toarray()[:, list(map(drawn.index, labels))].T
    np.testing.assert_allclose(ax.collections[0].get_array(), expected, 1e-6)


@pytest.mark.parametrize("dims", [("time", "lat", "lon"), ("lon", "time", "lat")])
@pytest.mark.parametrize("projection", [None, ccrs.Robinson(180)])
def test_a_map_puts_each_loading_at_its_place(dims, projection):
    ax = Figure().add_subplot(projection=projection)
    am.solve(field().transpose(*dims), n_nonzero=2).plot_loadings(ax=ax)
    mesh = ax.collections[0]
    corners, (rows, columns) = mesh.get_coordinates(), np.nonzero(mesh.get_array())
    np.testing.assert_allclose(corners[rows, columns], [[172.5, 35], [177.5, 35]])
    np.testing.assert_allclose(corners[rows + 1, columns + 1], [[177.5, 55], [182.5, 55]])
    if projection:
        drawn = (mesh.get_transform() - ax.transData).transform([[180, 40]])[0]
        expected = projection.transform_point(180, 40, ccrs.PlateCarree())
        np.testing.assert_allclose(drawn, expected, atol=1)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_scores_against_time(calendar, ax):
    data = field(calendar=calendar)
    modes = am.solve(data, n_nonzero=2, n_components=2, random_state=0)
    modes.plot_scores(data.isel(time=slice(None, None, -1)), ax=ax)
    drawn = np.column_stack([line.get_ydata() for line in ax.lines])
    np.testing.assert_allclose(drawn, modes.transform(data), atol=1e-9)
    assert str(ax.lines[0].get_xdata()[0]).startswith("2000")
    assert not modes.plot_scores(data, kind="points", ax=Figure().add_subplot()).axes[0].lines


def test_loadings_along_the_chromosomes(tmp_path, ax):
    calls = np.random.default_rng(0).binomial(2, 0.4, (60, 6)).astype("f4")
    calls[:, 4] = calls[:, 1]
    places = {"chromosome": list("111222"), "bp_position": [10, 20, 99, 5, 30, 49]}
    to_bed(tmp_path / "a.bed", calls, places)
    am.solve(tmp_path / "a.bed", n_nonzero=2, scale=True).plot_loadings(ax=ax)
    assert sorted(ax.collections[0].get_offsets()[:, 0]) == [20, 130]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2"]


@pytest.mark.parametrize(
    ("kinds", "n_colours"),
    [
        ([f"CD4-positive, alpha-beta memory T cell {k}" for k in "ABC"], 3),
        ([10, 2, np.nan], 3),
        (np.arange(50), 6),
    ],
)
def test_labels_have_colours_of_their_own(result, ax, kinds, n_colours):
    result.plot_scores(FRAME, np.resize(kinds, 50), ax=ax)
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    assert len(np.unique(ax.collections[0].get_facecolors(), axis=0)) == n_colours
    assert len(set(entries)) == n_colours
    assert kinds[0] != 10 or entries == ["2", "10", "no label"]


def test_times_with_a_zone(ax):
    data = field().assign_coords(time=pd.date_range("2000", periods=48, freq="h", tz="Asia/Tokyo"))
    am.solve(data, n_nonzero=2, covariates="time.hour").plot_scores(data, ax=ax)
    assert ax.lines[0].get_xdata()[0] == np.datetime64("2000-01-01T00")


def test_what_cannot_be_drawn_is_refused(result, ax):
    with pytest.raises(ValueError, match="'bokeh' or 'matplotlib'"):
        result.plot(backend="plotly")
    with pytest.raises(ValueError, match="one axis"):
        result.plot_loadings(ax=np.array([ax]))
    with pytest.raises(ValueError, match="latitudes"):
        result.plot_loadings(ax=Figure().add_subplot(projection=ccrs.Robinson()))
    with pytest.raises(ValueError, match="2 maps"):
        am.solve(xr.concat([field(), field()], "depth"), n_nonzero=4).plot_loadings(ax=ax)


@pytest.mark.parametrize(("form", "begins"), [("pdf", b"%PDF"), ("png", b"\x89P"), ("svg", b"<?")])
def test_a_report_as_a_figure(result, am24, tmp_path, monkeypatch, form, begins):
    monkeypatch.chdir(tmp_path)
    result.save("r.am24")
    FRAME.assign(kind=np.resize(["first", "second"], 50)).to_parquet("data.parquet")
    words = "report", "r.am24", "--labels", "kind", "--output", f"r.{form}"
    assert "--data" in am24(*words)[2]
    assert am24(*words, "--data", "data.parquet")[0] == 0
    written = (tmp_path / f"r.{form}").read_bytes()
    assert written.startswith(begins)
    assert form != "svg" or b"second" in written


def test_the_report_of_a_grid_names_a_region(am24, tmp_path):
    am.solve(field(), n_nonzero=2).save(tmp_path / "r.am24")
    am24("report", tmp_path / "r.am24")
    assert "2 cells within latitude 40, longitude 175 to -180" in (tmp_path / "r.html").read_text()


def test_scores_are_drawn_without_the_effects_of_given_covariates(ax):
    batch = np.arange(50) % 2
    A = FRAME.to_numpy() + 100 * batch[:, None]
    result = am.solve(A, n_nonzero=3, n_components=2, covariates=batch, random_state=0)
    result.plot_scores(A, covariates=batch, ax=ax)
    np.testing.assert_allclose(
        ax.collections[0].get_offsets(), result.transform(A, covariates=batch)
    )


@pytest.mark.parametrize("form", ["all", "kept", "named"])
def test_rows_that_were_left_out_are_not_drawn_and_need_no_label(form, ax):
    frame = FRAME.rename(index="row {}".format)
    result = am.solve(frame, n_nonzero=3, n_components=2, rows=frame.index[10:], random_state=0)
    labels = pd.Series(np.arange(50) % 3 == 0, frame.index)
    given = {"all": labels.to_numpy(), "kept": labels.to_numpy()[10:], "named": labels[:9:-1]}
    result.plot_scores(frame, labels=given[form], ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), result.transform(frame)[10:])
    colours = ax.collections[0].get_facecolors()
    np.testing.assert_array_equal((colours == colours[2]).all(axis=1), labels[10:])


def test_a_long_chromosome_keeps_its_name_beside_short_ones(tmp_path, ax):
    calls = np.random.default_rng(0).binomial(2, 0.4, (60, 4)).astype("f4")
    places = {"chromosome": ["1", "22", "X", "MT"], "bp_position": [3000, 1, 150, 1]}
    to_bed(tmp_path / "a.bed", calls, places)
    am.solve(tmp_path / "a.bed", n_nonzero=2, scale=True).plot_loadings(ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "X"]


def test_a_report_repeats_what_the_solve_doubted(tmp_path, am24):
    noise = np.random.default_rng(0).normal(size=(40, 400))
    am.solve(noise, n_nonzero=5, scale=True, random_state=0).save(tmp_path / "noise.am24")
    for form in ("html", "svg"):
        am24("report", tmp_path / "noise.am24", "--output", report := tmp_path / f"noise.{form}")
        assert "Note: component 0 is no stronger than chance" in report.read_text()


def test_long_coordinates_are_shown_to_three_decimals(ax):
    data = field(np.array([0.5, 1, 10, 20, 30, 40]) / 3).assign_coords(lat=[3, 1e-3 / 3, -1, -2])
    result = am.solve(data, n_nonzero=2, random_state=0)
    result.plot_loadings(kind="bars", backend="matplotlib", ax=ax)
    shown = {label.get_text() for label in ax.get_yticklabels()}
    assert shown == {"lat=0.000333, lon=0.333", "lat=0.000333, lon=3.333"}


def colour_at(ax, longitude, latitude):
    """Red, green and blue of the picture as it is drawn."""
    (canvas := FigureCanvasAgg(ax.figure)).draw()
    if hasattr(ax, "projection"):
        longitude, latitude = ax.projection.transform_point(longitude, latitude, ccrs.PlateCarree())
    x, y = ax.transData.transform([longitude, latitude]).astype(int)
    return "#" + bytes(np.asarray(canvas.buffer_rgba())[-1 - y, x, :3]).hex()


def globe(latitudes, longitudes, places):
    """Noise, with a strong pattern in the cells at these longitudes and latitudes."""
    generator = np.random.default_rng(0)
    noise = generator.normal(size=(20, len(latitudes), len(longitudes)))
    data = xr.DataArray(noise, {"time": range(20), "lat": latitudes, "lon": longitudes})
    pattern = 50 * generator.normal(size=20)
    for longitude, latitude in places:
        data.loc[:, latitude, longitude] = pattern
    return data


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("projection", [ccrs.PlateCarree(), ccrs.Robinson(180)])
def test_both_halves_of_the_globe_are_shown(west, projection):
    places = [(west + 90, 10), (west + 270, 10)]
    data = globe(np.arange(-80, 90, 10), west + np.arange(0, 360, 10), places)
    data.loc[:, -40, west + 90] = np.nan
    ax = Figure().add_subplot(projection=projection)
    am.solve(data, n_nonzero=2).plot_loadings(ax=ax)
    assert [colour_at(ax, *place) for place in places] == [POSITIVE] * 2
    assert colour_at(ax, west + 90, -40) == NO_DATA
    assert colour_at(ax, west + 270, -40) == PALE


@pytest.mark.parametrize("projection", [None, ccrs.PlateCarree()])
@pytest.mark.parametrize("step", [5, 0.125])
def test_a_gap_in_the_coordinates_has_no_data(projection, step):
    latitudes = np.r_[-80:-39.9:step, 40:80:step]
    places = [(20, latitude) for latitude in latitudes if 40 <= latitude <= 45]
    ax = Figure().add_subplot(projection=projection)
    result = am.solve(globe(latitudes, [0, 20, 40], places), n_nonzero=len(places))
    result.plot_loadings(ax=ax)
    colours = [colour_at(ax, 20, latitude) for latitude in (60, 43, 35, 0, -35, -43)]
    assert colours == [PALE, POSITIVE, NO_DATA, NO_DATA, NO_DATA, PALE]


def test_labels_that_are_mostly_zero_get_all_six_shades(result, ax):
    result.plot_scores(FRAME, np.r_[np.zeros(29), np.nan, 1:21], ax=ax)
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    assert entries == ["0", *(f"{low} to {low + 3}" for low in range(1, 21, 4)), "no label"]
    counts = np.unique(ax.collections[0].get_facecolors(), axis=0, return_counts=True)[1]
    assert sorted(counts) == [1, 4, 4, 4, 4, 4, 29]


def test_names_that_begin_and_end_alike_stay_apart(ax):
    names = [f"Human peripheral blood cells, CD{k} memory, stimulated for a day" for k in range(6)]
    am.solve(FRAME.set_axis(names, axis=1), n_nonzero=6).plot_loadings(ax=ax)
    shown = sorted(label.get_text() for label in ax.get_yticklabels())
    assert all(f"CD{k}" in name and len(name) <= 30 for k, name in enumerate(shown))


def test_a_line_is_broken_where_years_are_missing(ax):
    data = field().isel(time=np.r_[:12, 36:48])
    am.solve(data, n_nonzero=2).plot_scores(data, ax=ax)
    assert np.flatnonzero(np.isnan(ax.lines[0].get_ydata())).tolist() == [12]


def test_stations_show_the_size_of_their_loadings(ax):
    values = np.random.default_rng(0).normal(size=(30, 1)) * [6, -1, 0.01]
    places = {"lat": ("station", [1.0, 5, 3]), "lon": ("station", [10.0, 20, 30])}
    data = xr.DataArray(values, places, ("time", "station"))
    am.solve(data, n_nonzero=2).plot_loadings(ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["-0.16", "0.99"]
    _, weak, strong = ax.collections
    assert strong.get_offsets().tolist() == [[10, 1]]
    assert strong.get_sizes() > 2 * weak.get_sizes()


def test_names_keep_each_word_that_tells_them_apart(ax):
    pairs = [(ion, visit) for ion in ("sodium", "calcium") for visit in "123"]
    names = [f"measurement of {ion} concentration in blood, visit {k}" for ion, k in pairs]
    am.solve(FRAME.set_axis(names, axis=1), n_nonzero=6).plot_loadings(ax=ax)
    shown = [label.get_text() for label in ax.get_yticklabels()]
    assert all(sum(ion in name and k in name for name in shown) == 1 for ion, k in pairs)


@pytest.mark.parametrize(
    "axis",
    [
        {"level": [1000, 925, 850, 500, 250, 200]},
        {"lat": [0, 5, 10, 10.0001, 15, 20]},
        {"lat": [0, 0.5, 1, 1.5, 5.5, 9.5, 13.5]},
    ],
)
def test_uneven_coordinates_have_no_gaps(ax, axis):
    ((name, values),) = axis.items()
    data = globe(values, [0, 20, 40], [(20, values[0])]).rename(lat=name)
    am.solve(data, n_nonzero=1).plot_loadings(ax=ax)
    assert ax.collections[0].get_array().shape == (len(values), 3)


def test_bokeh_shows_cells_that_are_smaller_than_its_pixels():
    longitudes = np.r_[0:2:0.01, 100:102:0.01]
    result = am.solve(globe([0, 1], longitudes, [(longitudes[3], 1)]), n_nonzero=1)
    (pixels,) = result.plot_loadings().renderers[0].data_source.data["image"]
    assert np.argwhere(pixels == 1).tolist() == [[1, 0]]


def test_a_grid_with_a_missing_coordinate_gets_bars(ax):
    am.solve(field().assign_coords(lat=[70, 40, np.nan, 20]), n_nonzero=2).plot_loadings(ax=ax)
    assert len(ax.patches) == 2


def test_a_gap_has_no_data_without_degrees_too(ax):
    data = globe([0, 5], np.r_[0:20:2, 100:120:2], [(18, 0)]).rename(lat="y", lon="x")
    am.solve(data, n_nonzero=1).plot_loadings(ax=ax)
    mesh = ax.collections[0]
    widths = np.diff(mesh.get_coordinates()[0, :, 0])
    assert widths[mesh.get_array()[0].filled(0) == 1].tolist() == [2]


def test_names_that_part_at_a_space_keep_the_next_word(ax):
    names = [f"Total cholesterol concentration in serum{end}" for end in ("", " (fasting)")]
    am.solve(FRAME.iloc[:, :2].set_axis(names, axis=1), n_nonzero=2).plot_loadings(ax=ax)
    assert sum("(fasting)" in label.get_text() for label in ax.get_yticklabels()) == 1


def test_a_longitude_of_both_0_and_360_hides_no_loading(ax):
    data = field(np.linspace(0, 360, 6))
    data[:, 1, 0] *= 99
    result = am.solve(data, n_nonzero=1)
    result.plot_loadings(ax=ax)
    (drawn,) = (*ax.images, *ax.collections)
    assert np.abs(drawn.get_array()).max() == 1


def test_whole_years_are_times(ax):
    data = field().assign_coords(time=1950 + np.arange(48))
    am.solve(data, n_nonzero=2).plot_scores(data, ax=ax)
    assert ax.lines[0].get_xdata()[0] == np.datetime64("1950-01-01")


def test_pressure_grows_downwards(ax):
    data = field().rename(lat="plev").assign_coords(plev=[1000, 850, 500, 200])
    am.solve(data, n_nonzero=2).plot_loadings(ax=ax)
    assert ax.yaxis_inverted()


def test_axes_are_named_by_what_they_are(ax):
    data = field().rename(lat="FNOCY", lon="FNOCX")
    data["FNOCY"].attrs["units"], data["FNOCX"].attrs["units"] = "degrees_north", "degrees_east"
    am.solve(data, n_nonzero=2).plot_loadings(ax=ax)
    assert "FNOC" not in ax.get_xlabel() + ax.get_ylabel()
