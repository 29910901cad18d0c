"""One movement, written as each app would write it, reads back the same."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fesctl.activity.invariant import FRAMING
from fesctl.activity.recording import read_accelerometer
from fesctl.recordings.table import read_table
from fesctl.recordings.table_numbers import read_number_table
from fesctl.support.errors import InputError
from tests.activity.wearers import day

G = 9.80665
TIME_S, XYZ = day(("walking", 4))
X, Y, Z = XYZ.T
GRAVITY = np.broadcast_to(XYZ.mean(axis=0), XYZ.shape)
LINEAR = XYZ - GRAVITY
NS = 1_686_424_775_412_221_200 + (TIME_S * 1e9).round().astype(np.int64)


def write(path, header, *columns, delimiter=","):
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    lines = [header] * bool(header) + [delimiter.join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def dates(form, digits=3, start=datetime(2022, 12, 31, 23, 59, 58, tzinfo=UTC)):
    stamps = (start + timedelta(seconds=at_s) for at_s in TIME_S.tolist())
    return [stamp.strftime(form.replace("%f", f"{stamp.microsecond:06}"[:digits])) for stamp in stamps]


def assert_is_the_movement(recording):
    assert recording.has_gravity
    np.testing.assert_allclose(recording.time_s, TIME_S, atol=1e-5)
    np.testing.assert_allclose(recording.xyz_m_s2, XYZ, atol=1e-4)


FORMS = {
    "axes in any order": ("z,time,x,y", Z, TIME_S, X, Y),
    "g": ("t,ax,ay,az", TIME_S, *(XYZ.T / G)),
    "mg": ("Time [ms],X [mg],Y [mg],Z [mg]", TIME_S * 1000, *(XYZ.T / G * 1000)),
    "our own export": ("time_s,x_m_s2,y_m_s2,z_m_s2", TIME_S, X, Y, Z),
    "no header, uptime in ns": ("", NS - NS[0] + 1_493_063_653_667, X, Y, Z, 0 * X, 0 * X, 0 * X),
    "no header, dates": ("", dates("%Y-%m-%d %H:%M:%S.%f"), X, Y, Z),
    "unix s": ("Timestamp,accX,accY,accZ", NS / 1e9, X, Y, Z),
    "unix ms": ("timestamp,xAcc,yAcc,zAcc", NS // 10**6, X, Y, Z),
    "unix us": ("epoch,x-axis,y-axis,z-axis", NS // 10**3, X, Y, Z),
    "unix ns": ("time,x,y,z", NS, X, Y, Z),
    "plain ms": ("time,x,y,z", (TIME_S * 1000).round().astype(int), X, Y, Z),
    "ISO dates": ("date,x,y,z", dates("%Y-%m-%dT%H:%M:%S.%f+01:00", 6), X, Y, Z),
    "American dates": ("date,x,y,z", dates("%m/%d/%Y %I:%M:%S.%f %p"), X, Y, Z),
    "clock over midnight": ("time,gFx,gFy,gFz", dates("%H:%M:%S:%f"), *(XYZ.T / G)),
    "whole seconds": ("time,x,y,z", dates("%Y-%m-%d %H:%M:%S"), X, Y, Z),
    "coarse date and fine time": ("Date,Timestamp,x,y,z", dates("%Y-%m-%d %H:%M"), TIME_S + 5, X, Y, Z),
    "newest first": ("time,x,y,z", TIME_S[::-1], *XYZ[::-1].T),
    "other sensors": ("time,gyro_x,gyro_y,gyro_z,ax,ay,az,gFx,gFy,gFz", TIME_S, Z, X, Y, *LINEAR.T, *(XYZ.T / G)),
    "gravity in columns": (
        "time,gravity.x,gravity.y,gravity.z,userAcceleration.x,userAcceleration.y,userAcceleration.z",
        *(TIME_S, *(GRAVITY.T / G), *(LINEAR.T / G)),
    ),
    "AndroSensor": (
        "ACCELEROMETER X (m/s²),ACCELEROMETER Y (m/s²),ACCELEROMETER Z (m/s²),Time since start in ms ,"
        "YYYY-MO-DD HH-MI-SS_SSS",
        *(X, Y, Z, 26 + TIME_S * 1000, dates("%Y-%m-%d %H:%M:%S:%f")),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_export_reads_as_the_movement(tmp_path, form):
    assert_is_the_movement(read_accelerometer(write(tmp_path / "a.csv", *FORMS[form])))


@pytest.mark.parametrize("top", ["", "t,x\n", "A title\n\nt,x\ns,g\n"])
@pytest.mark.parametrize("odd", ["", "\n", "7,\n", "7,nan\n", '"7", 1e3\n', "# remark\n"])
def test_the_short_cut_for_numbers_reads_what_the_table_reader_does(tmp_path, top, odd):
    (tmp_path / "a.csv").write_text(f"{top}0,1.5\n1,-2.250\n2,3\n{odd}8,4e-1\n9,5\n\n")
    quick, full = read_number_table(tmp_path / "a.csv"), read_table(tmp_path / "a.csv")
    assert (quick.header, len(quick), quick.lines.tolist()) == (full.header, len(full), full.lines.tolist())
    np.testing.assert_array_equal(quick.numbers(1, blanks=True), full.numbers(1, blanks=True))
    assert (type(quick) is type(full)) == bool(odd)


@pytest.mark.parametrize("rate_hz", [16, 200, 500, 800])
@pytest.mark.parametrize("ticks_a_second", [1, 1e3, 1e6, 1e9])
def test_the_unit_of_an_uptime_is_found_at_any_phones_rate(tmp_path, rate_hz, ticks_a_second):
    ticks = (1493.5 + np.arange(200) / rate_hz) * ticks_a_second
    recording = read_accelerometer(write(tmp_path / "a.csv", "", ticks.round(5 if ticks_a_second == 1 else 0), X, Y, Z))
    assert recording.time_s[-1] == pytest.approx(199 / rate_hz, abs=1e-3)


def test_decimal_commas(tmp_path):
    path = write(tmp_path / "a.csv", "Time (s);x;y;z", TIME_S, X, Y, Z, delimiter=";")
    path.write_text(path.read_text().replace(".", ","))
    assert_is_the_movement(read_accelerometer(path))


@pytest.mark.parametrize("form", [("x,y,z", X, Y, Z), ("", X, Y, Z), ("", np.arange(200), X, Y, Z)])
def test_a_file_with_no_times_needs_a_rate(tmp_path, form):
    path = write(tmp_path / "a.csv", *form)
    assert_is_the_movement(read_accelerometer(path, rate_hz=50))
    with pytest.raises(InputError, match=r"no times.*--rate-hz"):
        read_accelerometer(path)


def test_a_files_times_beat_a_stated_rate(tmp_path, capsys):
    assert_is_the_movement(read_accelerometer(write(tmp_path / "a.csv", "t,x,y,z", TIME_S, X, Y, Z), rate_hz=100))
    assert "50 Hz, not 100 Hz" in capsys.readouterr().err


def test_rows_a_little_out_of_order_are_sorted_and_empty_ones_left_out(tmp_path):
    order = np.r_[:50, 51, 50, 52:200]
    path = write(tmp_path / "a.csv", "t,x,y,z", TIME_S[order], *XYZ[order].T)
    path.write_text(path.read_text() + "3.99,,,\n")
    assert_is_the_movement(read_accelerometer(path))


def sensor_logger(folder, gravity_rows=slice(None)):
    header = "time,seconds_elapsed,z,y,x"
    write(folder / "Accelerometer.csv", header, NS, TIME_S + 0.1, *LINEAR.T[::-1])
    write(folder / "Gravity.csv", header, NS[gravity_rows], TIME_S[gravity_rows] + 0.1, *GRAVITY[gravity_rows].T[::-1])
    (folder / "TotalAcceleration.csv").touch()


@pytest.mark.parametrize("name", ["", "Accelerometer.csv"])
@pytest.mark.parametrize("rows", [slice(None), slice(1, None, 3)])
def test_sensor_loggers_gravity_is_added_by_time(tmp_path, name, rows):
    sensor_logger(tmp_path, rows)
    assert_is_the_movement(read_accelerometer(tmp_path / name))


def test_where_gravity_is_missing_there_is_a_gap(tmp_path):
    sensor_logger(tmp_path, np.r_[:50, 100:200])
    assert np.diff(read_accelerometer(tmp_path).time_s).max() > 0.7


def test_a_recording_without_gravity_is_told_so(tmp_path):
    sensor_logger(tmp_path)
    (tmp_path / "Gravity.csv").unlink()
    with pytest.raises(InputError, match=r"lacks gravity.*Gravity\.csv"):
        read_accelerometer(tmp_path).check_suits(needs_gravity=True)
    with pytest.raises(InputError, match="show its unit"):
        read_accelerometer(tmp_path).check_suits(needs_gravity=False)
    np.testing.assert_allclose(read_accelerometer(tmp_path, unit="g").xyz_m_s2, LINEAR * G)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (("time,x,y,z", TIME_S * 10, X, Y, Z), "5 Hz, too slow"),
        (("time,x,y,z", np.arange(200) * 500, X, Y, Z), "2 Hz, too slow"),
        (("time,x (g),y (g),z (g)", TIME_S, X, Y, Z), r"said to be in g.*as in m/s\^2"),
        (("time,x (g),y (mg),z (g)", TIME_S, X, Y, Z), "differ in unit"),
        (("time,x,y,z", TIME_S, *(XYZ.T * 20)), "neither g, mg nor"),
        (("time,x,y,z", TIME_S % 2, X, Y, Z), "line 102.*goes back"),
        (("time,x,y,z", TIME_S, np.where(TIME_S == 1, 1e5, X), Y, Z), "line 52.*too large"),
        (("time,x,y,z", TIME_S, np.where(TIME_S == 1, 1e300, X), Y, Z), "line 52.*too large"),
        (("time,x,y,z", ["noon"] * 200, X, Y, Z), "line 2.*is not a time"),
        (("time,x,y,z", ["2022-13-45 10:00:00"] * 200, X, Y, Z), "line 2.*is not a date"),
        (("time,wx,wy,wz", TIME_S, X, Y, Z), "no three columns of acceleration"),
        (("time,x,y,z,x", TIME_S, X, Y, Z, X), "several columns"),
        (("", TIME_S, X), "three axes"),
        (("time,x,y,z", [0], [0], [0], [1]), "1 row"),
        (("time,x,y,z", TIME_S, *[[""] * 200] * 3), "are empty"),
    ],
)
def test_a_bad_export_is_refused_with_its_cause(tmp_path, form, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read_accelerometer(write(tmp_path / "a.csv", *form))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    form=st.sampled_from(list(FORMS)),
    edits=st.lists(
        st.tuples(st.integers(0, 1500), st.integers(0, 30), st.text("0189e-.,:;x\n ", max_size=6)), max_size=4
    ),
)
@pytest.mark.filterwarnings("error")
def test_a_damaged_export_is_refused_or_read_as_finite_and_ordered(tmp_path, form, edits):
    path = write(tmp_path / "a.csv", FORMS[form][0], *(column[:25] for column in FORMS[form][1:]))
    text = path.read_text(encoding="utf-8")
    for at, cut, new in edits:
        text = text[:at] + new + text[at + cut :]
    path.write_text(text, encoding="utf-8")
    try:
        recording = read_accelerometer(path)
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert np.isfinite(recording.xyz_m_s2).all() and (np.diff(recording.time_s) >= 0).all()
        assert all(np.isfinite(stretch.samples_g).all() for stretch in recording.stretches(FRAMING))


@pytest.mark.parametrize(
    ("name", "rate_hz", "gravity", "starts_s"),
    [
        ("exports/phyphox-linear.csv", 100, False, [0]),
        ("exports/physics-toolbox-dates.csv", 100, True, [58.09]),
        ("exports/physics-toolbox-seconds.csv", 200, False, [0]),
        ("exports/semicolons.csv", 20, True, [0]),
        ("exports/sensor-logger", 100, True, [0]),
        ("positions/walking-bag.csv", 100, True, [0]),
    ],
)
def test_real_exports(data, name, rate_hz, gravity, starts_s):
    recording = read_accelerometer(data / "activity" / name)
    stretches = recording.stretches(FRAMING)
    assert [stretch.start_s for stretch in stretches] == pytest.approx(starts_s)
    assert len(recording.time_s) / (recording.time_s[-1] - starts_s[0]) == pytest.approx(rate_hz, rel=0.02)
    assert recording.has_gravity == gravity
    assert np.median(np.linalg.norm(stretches[0].samples_g, axis=1)) == pytest.approx(float(gravity), abs=0.35)


def test_the_real_export_at_2_hz_is_too_slow(data):
    with pytest.raises(InputError, match="2 Hz, too slow"):
        read_accelerometer(data / "activity" / "exports" / "androsensor-2hz.csv")
