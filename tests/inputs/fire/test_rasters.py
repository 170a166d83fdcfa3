import hashlib
import shutil
from contextlib import suppress
from datetime import date

import numpy as np
import pytest
import rasterio
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

from emberline.errors import InputError
from emberline.inputs.fire import rasters
from emberline.inputs.fire.reader import read_season
from emberline.inputs.fire.section import RiskSection
from emberline.inputs.sources import Sources
from emberline.study.grid import haversine_km
from tests.inputs.download.mirror import serving
from tests.inputs.fire.scenes import DAY, TRUE_SCALE, lines, read, write_raster, zip_up

ROW = [[10, 20, 90, 40]]
LINE = lines([(0.5, 0.5), (3.25, 0.5)])  # 500, 1000, 1000 and 250 m in the four pixels
INTEGRAL = 125_000
NAME = "wfpi_20200615.tif"


def risk_of(folder, pattern="*", metric="integral", grid=LINE, **keys):
    return read(folder, grid, rasters=pattern, metric=metric, **keys)[0].values[0, 0]


def warnings_of(folder, grid=LINE, **keys):
    return " ".join(read(folder, grid, rasters="*", **keys)[1].warnings)


@pytest.mark.parametrize(
    ("metric", "expected"),
    [("high_risk_integral", 90_000), ("integral", INTEGRAL), ("mean", INTEGRAL / 2750), ("maximum", 90)],
)
def test_metrics(tmp_path, metric, expected):
    write_raster(tmp_path / NAME, ROW)
    assert risk_of(tmp_path, metric=metric) == pytest.approx(expected)


@pytest.mark.parametrize(("threshold", "expected"), [(0.7, 700 + 200), (0.71, 200)])
def test_a_pixel_at_the_threshold_counts(tmp_path, threshold, expected):
    write_raster(tmp_path / NAME, [[0.1, 0.7, 0.2, 0.8]], dtype="float32")
    assert risk_of(tmp_path, metric="high_risk_integral", threshold=threshold) == pytest.approx(expected)


def test_calibration_is_on_every_raster_unless_a_period_is_given(tmp_path):
    write_raster(tmp_path / NAME, ROW)
    write_raster(tmp_path / "wfpi_20190601.tif", [[0, 0, 10, 10]])
    write_raster(tmp_path / "wfpi_20190602.tif", [[200, 200, 254, 200]])
    everything = np.array([10, 20, 90, 40, 0, 0, 10, 10, 200, 200, 200])
    risk, sources = read(tmp_path, LINE, rasters="*")
    assert f"{everything.mean() + everything.std():.5g}" in sources.assumptions["High-risk pixels"]
    assert risk.values[0, 0] == 0

    risk, sources = read(
        tmp_path, LINE, rasters="*", calibration={"start": "2019-05-31", "end": "2019-06-01"}
    )
    assert risk.values[0, 0] == pytest.approx(INTEGRAL)
    assert "1 of 2 days" in sources.warnings[0]
    assert set(sources.hashes) == {NAME, "wfpi_20190601.tif"}
    with pytest.raises(InputError, match="no raster for 2018-06-01 to 2018-06-09"):
        read(tmp_path, LINE, rasters="*", calibration=[{"start": "2018-06-01", "end": "2018-06-09"}])


def test_land_cover_codes_are_for_wfpi_alone(tmp_path):
    write_raster(tmp_path / NAME, [[247, 248, 254, 0]])
    assert risk_of(tmp_path) == pytest.approx(247 * 500)
    (tmp_path / NAME).rename(tmp_path / "danger_2020-06-15.tif")
    assert risk_of(tmp_path) == pytest.approx(247 * 500 + 502_000)
    assert "risk.max_value = 247" in warnings_of(tmp_path)
    assert risk_of(tmp_path, max_value=247) == pytest.approx(247 * 500)
    assert "max_value" not in warnings_of(tmp_path, max_value=255)


def test_a_day_of_nothing_but_codes_is_not_a_safe_day_in_silence(tmp_path):
    write_raster(tmp_path / NAME, ROW)
    write_raster(tmp_path / "wfpi_20200616.tif", [[255] * 4])
    assert "only land-cover codes on 2020-06-16," in warnings_of(tmp_path, horizon={"start": DAY, "days": 2})


@pytest.mark.parametrize(("dtype", "mark"), [("uint8", 255), ("int16", -9999), ("float32", np.nan)])
def test_missing_pixels_are_reported(tmp_path, dtype, mark):
    write_raster(tmp_path / NAME, [[10, mark, 0, 0]], dtype=dtype, nodata=mark)
    assert risk_of(tmp_path) == pytest.approx(5000)
    assert "no data on 2020-06-15: branch 1 (Bus 101 to Bus 102)" in warnings_of(tmp_path)
    write_raster(tmp_path / NAME, [[mark] * 4], dtype=dtype, nodata=mark)
    with pytest.raises(InputError, match="no data under any line on 2020-06-15"):
        read(tmp_path, LINE, rasters="*")


def test_a_line_that_leaves_the_raster_is_reported(tmp_path):
    write_raster(tmp_path / NAME, ROW)
    grid = lines([(3.5, 0.5), (9, 0.5)], [(0.5, 0.5), (1, 0.5)], [(20, 20), (21, 21)])
    for _ in ("cold", "cached"):
        with pytest.raises(InputError, match=r"branch 1 \(Bus 101 to Bus 102\), 3 \(Bus 105"):
            risk_of(tmp_path, grid=grid)
    assert risk_of(tmp_path, grid=grid, allow_outside=True) == pytest.approx(20_000)
    assert "Lines leave the raster" in warnings_of(tmp_path, grid, allow_outside=True)


def test_packed_values_are_scaled(tmp_path):
    with rasterio.open(write_raster(tmp_path / "fwi_20200615.tif", ROW, dtype="int16"), "r+") as raster:
        raster.scales, raster.offsets = [0.1], [1]
    assert risk_of(tmp_path, metric="maximum") == pytest.approx(10)


def test_each_day_may_have_its_own_layout(tmp_path):
    write_raster(tmp_path / NAME, ROW)
    write_raster(tmp_path / "wfpi_20200616.tif", [[7, 1, 3]], transform=Affine(2000, 0, -2000, 0, -2000, 0))
    season = read_season(RiskSection(rasters=".", metric="integral"), LINE, Sources(tmp_path / "study.toml"))
    assert season.days == (DAY, date(2020, 6, 16))
    assert season.values[:, 0] == pytest.approx([INTEGRAL, 1500 + 3 * 1250])


def test_small_windows_give_the_same_risk(tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "WINDOW_PIXELS", 20)
    write_raster(tmp_path / NAME, np.arange(100).reshape(10, 10))
    assert risk_of(tmp_path, grid=lines([(2, 2), (9, 9)])) == pytest.approx(11 * 35 * 1000 * 2**0.5)


@pytest.mark.parametrize(
    ("driver", "suffix", "options"),
    [
        ("AAIGrid", "asc", {}),
        ("EHdr", "bil", {}),
        ("HFA", "img", {}),
        ("GRIB", "grb2", {}),
        ("JP2OpenJPEG", "jp2", {"reversible": "YES", "quality": 100}),
        ("GTiff", "TIF", {"profile": "BASELINE", "tfw": "YES"}),
    ],
)
def test_other_formats_bare_and_zipped(tmp_path, driver, suffix, options):
    place = {"crs": "EPSG:4326", "transform": Affine(0.01, 0, -100, 0, -0.01, 31)}
    grid = lines([(0.5, 0.5), (1.5, 0.5)], **place)
    write_raster(tmp_path / f"index_20200615.{suffix}", ROW * 2, driver=driver, **place, **options)
    assert risk_of(tmp_path, metric="mean", grid=grid) == pytest.approx(15)
    zip_up(tmp_path / "all.zip", *tmp_path.iterdir())
    assert risk_of(tmp_path, metric="mean", grid=grid) == pytest.approx(15)


def test_daily_and_yearly_zips(tmp_path):
    for day in (15, 16):
        stem = f"emodis-wfpi-forecast-1_data_202006{day}_202006{day}"
        (tmp_path / f"{stem}.xml").write_text("<metadata/>")
        raster = write_raster(tmp_path / f"{stem}.tiff", np.multiply(ROW, day - 14))
        zip_up(tmp_path / f"{stem}.zip", raster, tmp_path / f"{stem}.xml")
    both = {"start": DAY, "days": 2}
    daily, _ = read(tmp_path, LINE, both, rasters="*.zip", metric="integral")
    bundle = zip_up(tmp_path / "2020_DATA.zip", *tmp_path.iterdir())
    yearly, sources = read(tmp_path, LINE, both, rasters="*.zip", metric="integral")
    assert daily.values[:, 0] == pytest.approx([INTEGRAL, 2 * INTEGRAL])
    assert np.array_equal(daily.values, yearly.values)
    assert sources.hashes == {bundle.name: hashlib.sha256(bundle.read_bytes()).hexdigest()}


def test_two_rasters_for_a_day_must_agree(tmp_path):
    zip_up(tmp_path / "wfpi_20200615.zip", write_raster(tmp_path / "index.tif", ROW))
    write_raster(tmp_path / NAME, ROW)
    assert risk_of(tmp_path) == pytest.approx(INTEGRAL)
    write_raster(tmp_path / NAME, [[1, 2, 3, 4]])
    with pytest.raises(InputError, match="two different rasters for 2020-06-15"):
        risk_of(tmp_path)


def test_the_cache_follows_content(tmp_path, monkeypatch):
    write_raster(tmp_path / NAME, [[1, 1, 1, 1]])
    assert risk_of(tmp_path) == pytest.approx(2750)
    with monkeypatch.context() as patch:
        patch.setattr(rasters, "sample", None)
        assert risk_of(shutil.copytree(tmp_path, tmp_path / "moved [1]")) == pytest.approx(2750)
    assert risk_of(tmp_path, grid=lines([(0.5, 0.5), (1.5, 0.5)])) == pytest.approx(1000)
    write_raster(tmp_path / NAME, [[2, 2, 2, 2]])
    assert risk_of(tmp_path) == pytest.approx(5500)


def test_the_rasters_own_description_is_passed_on(tmp_path):
    write_raster(tmp_path / NAME, ROW, tags={"TIFFTAG_IMAGEDESCRIPTION": "Made up\nfor a test"})
    assert '"Made up for a test"' in read(tmp_path, LINE, rasters="*")[1].assumptions["Fire rasters"]


@pytest.mark.parametrize(
    ("name", "profile", "message"),
    [
        (NAME, {"crs": None}, "no coordinate reference system"),
        (NAME, {"pixels": [ROW] * 3}, "one band"),
        (NAME, {"pixels": [[1, -9999, 1, 1]], "dtype": "int16"}, "no-data value"),
        ("fwi_20200615.tif", {"pixels": [[1, 3e38, 1, 1]], "dtype": "float32"}, "no-data value"),
        ("wfpi.tif", {}, "must hold one date"),
        ("wfpi_20200615_20200621.tif", {}, "must hold one date"),
        ("wfpi_20200614.tif", {}, "no fire risk for 2020-06-15"),
        ("wfpi_20200615.nc", {}, "not a raster format"),
        ("wfpi_20200615.zip", {}, "zip file cannot be read"),
    ],
)
def test_refusals(tmp_path, name, profile, message):
    write_raster(tmp_path / name, **{"pixels": ROW} | profile)
    with pytest.raises(InputError, match=message):
        risk_of(tmp_path)


def test_a_huge_raster_is_refused_unread(tmp_path):
    profile = {"width": 10**5, "height": 10**5, "count": 1, "dtype": "uint8", "crs": TRUE_SCALE}
    rasterio.open(tmp_path / NAME, "w", transform=Affine.scale(2), sparse_ok=True, **profile).close()
    with pytest.raises(InputError, match="pixels is above the limit"):
        risk_of(tmp_path)


def test_a_raster_cannot_reach_the_network(tmp_path):
    with serving({}) as server:
        address = f"/vsicurl/{server.url}/other.tif"
        pointer = (
            '<VRTDataset rasterXSize="4" rasterYSize="1"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI>'
            f'</Metadata><VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>{address}'
            "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
        )
        (tmp_path / NAME).write_text(pointer)
        with pytest.raises(InputError, match="cannot be read"):
            risk_of(tmp_path)

        write_raster(tmp_path / NAME, [[3, 1, 4, 1]])
        (tmp_path / f"{NAME}.msk").write_text(pointer)
        assert risk_of(tmp_path, metric="maximum") == 4

        (tmp_path / f"{NAME}.aux.xml").write_text(
            f'<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{address}</MDI>'
            "</Metadata></PAMDataset>"
        )
        with pytest.raises(InputError, match="refers to another file"):
            risk_of(tmp_path)

        (tmp_path / f"{NAME}.aux.xml").write_text(f"<PAMDataset><SRS>{server.url}/crs</SRS></PAMDataset>")
        with pytest.raises(InputError, match="no coordinate reference system"):
            risk_of(tmp_path)
        assert server.requests == []


@settings(max_examples=80)
@given(st.data())
def test_a_damaged_raster_gives_a_result_or_an_input_error(tmp_path_factory, data):
    path = write_raster(tmp_path_factory.mktemp("damaged") / NAME, ROW, compress="deflate")
    content = bytearray(path.read_bytes())
    for place, byte in data.draw(st.lists(st.tuples(st.integers(0, len(content) - 1), st.integers(0, 255)))):
        content[place] = byte
    path.write_bytes(content[: data.draw(st.just(len(content)) | st.integers(0, len(content)))])
    with suppress(InputError):
        assert 0 <= risk_of(path.parent) < np.inf


def test_the_usgs_clip(shared, tmp_path):
    folder = shared / "data/wfpi/usgs-california-clip"
    with rasterio.open(next(folder.glob("*forecast-1*.tiff"))) as raster:
        pixels, place = (
            raster.read(1).astype(float),
            {"crs": raster.crs.to_wkt(), "transform": raster.transform},
        )
    grid = lines(*([(0, row + 0.5), (138, row + 0.5)] for row in range(182)), **place)
    index, day = pixels[pixels <= 247], {"dates": ["2022-03-14"]}
    high = (pixels >= index.mean() + index.std()) & (pixels <= 247)
    risk, _ = read(folder, grid, day, rasters="*forecast-1*")
    assert pixels.max() == 254
    latitude, longitude = grid.buses.latitude, grid.buses.longitude
    metres = 1000 * haversine_km(latitude[::2], longitude[::2], latitude[1::2], longitude[1::2]) / 138
    assert risk.values[0] == pytest.approx(metres * (pixels * high).sum(axis=1), rel=1e-6)
    assert high.sum() > 1000
    shutil.copy(raster.name, tmp_path / "renamed_20220314.tif")
    renamed, sources = read(tmp_path, grid, day, rasters="*")
    assert np.array_equal(renamed.values, risk.values)
    assert "counted as no risk" in sources.warnings[0]
    with pytest.raises(InputError, match="two different rasters for 2022-03-14"):
        read(folder, grid, day, rasters="*")
    assert "day-2 forecasts" in read(folder, grid, day, rasters="*forecast-2*")[1].warnings[0]
