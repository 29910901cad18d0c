"""Writes the same two channels in each format, by the format's own library or from its published layout."""

import json
import struct
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest
from scipy.io import savemat, wavfile

RATE_HZ = 2000
COUNTS = np.random.default_rng(5).integers(-3000, 3000, (2048, 2)).astype("<i2")
WRITERS = {}


def writer(name, gain=1.0, unit=None):
    """`gain` takes a count to the unit in which the file should read."""

    def register(function):
        WRITERS[name] = function, gain, unit
        return function

    return register


def write(folder, name):
    path = folder / name
    WRITERS[name][0](path)
    return path


def rows(mark, digits="{}"):
    return "".join(mark.join([f"{n / RATE_HZ:.6f}", *map(digits.format, row)]) + "\n" for n, row in enumerate(COUNTS))


writer("a.wav", unit="counts")(lambda path: wavfile.write(path, RATE_HZ, COUNTS))
writer("float.wav", 0.25, "")(lambda path: wavfile.write(path, RATE_HZ, COUNTS.astype(np.float32) / 4))
writer("a.npy")(lambda path: np.save(path, COUNTS))
writer("rows.npy")(lambda path: np.save(path, np.ascontiguousarray(COUNTS.T)))
writer("fortran.npy")(lambda path: np.save(path, np.asfortranarray(COUNTS.astype(">f8"))))
writer("a.npz")(lambda path: np.savez(path, eng=COUNTS, fs=RATE_HZ))
writer("a.mat")(lambda path: savemat(path, {"rat": {"Fs": RATE_HZ, "cuff": {"eng": COUNTS}}}))
writer("packed.mat")(lambda path: savemat(path, {"fs": RATE_HZ, "eng": COUNTS.T}, do_compression=True))
writer("v4.mat")(lambda path: savemat(path, {"fs": RATE_HZ, "eng": COUNTS}, format="4"))
writer("a.csv", unit="uV")(lambda path: path.write_text("time_s,a (µV),b (µV)\n" + rows(","), encoding="utf-8"))


def start_mat73(path):
    h5py = pytest.importorskip("h5py")
    h5py.File(path, "w", userblock_size=512).close()
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return h5py.File(path, "r+")


@writer("v73.mat")
def mat73(path):
    with start_mat73(path) as file:
        file.create_group("rat").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in (("rat/eng", COUNTS.T.astype(float)), ("rat/fs", [[float(RATE_HZ)]])):
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")


@writer("a.tdms", unit="V")
def tdms(path):
    nptdms = pytest.importorskip("nptdms")
    about = {"wf_increment": 1 / RATE_HZ, "unit_string": "Volts"}
    with nptdms.TdmsWriter(path) as file:
        for part in np.array_split(COUNTS, 5):
            file.write_segment([nptdms.ChannelObject("cuff", n, part[:, c].copy(), about) for c, n in enumerate("ab")])


def lvm_segment(x0_s, body):
    return (
        f"Channels\t2\t\nY_Unit_Label\tVolts\tVolts\nX0\t{x0_s}\t{x0_s}\nDelta_X\t0.000500\t0.000500\n"
        f"***End_of_Header***\t\nX_Value\ta\tb\tComment\n{body}"
    )


LVM_START = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\t\n"
writer("a.lvm", unit="V")(lambda path: path.write_text(LVM_START + lvm_segment(0, rows("\t"))))
LABCHART_START = "Interval=\t0.5 ms\nChannelTitle=\ta\tb\nRange=\t5.000 mV\t5.000 mV\n"
writer("labchart.txt", unit="mV")(lambda path: path.write_text(LABCHART_START + rows("\t", "{}.0").replace(".", ",")))


@writer("a.edf", unit="uV")
@writer("a.bdf", unit="uV")
def edf(path):
    edfio = pytest.importorskip("edfio")
    kind, signal = (edfio.Edf, edfio.EdfSignal) if path.suffix == ".edf" else (edfio.Bdf, edfio.BdfSignal)
    about = {"physical_range": (-4000, 4000), "digital_range": (-4000, 4000), "physical_dimension": "uV"}
    signals = [signal(COUNTS[:, c].astype(float), RATE_HZ, label=name, **about) for c, name in enumerate("ab")]
    kind(signals, data_record_duration=0.256).write(path)


@writer("a.c3d")
def c3d(path, markers=None, events=()):
    """`markers` maps names to positions shaped (3, frames), at 125 Hz."""
    file = pytest.importorskip("ezc3d").c3d()
    markers = markers or {"KNEE": np.ones((3, len(COUNTS) // 16))}
    points = np.stack(list(markers.values()), axis=1)
    for group, rate_hz, labels in (("POINT", RATE_HZ / 16, list(markers)), ("ANALOG", RATE_HZ, ["a", "b"])):
        file["parameters"][group]["RATE"]["value"] = [rate_hz]
        file["parameters"][group]["LABELS"]["value"] = labels
    file["data"]["points"] = np.concatenate([points, np.ones_like(points[:1])])
    file["data"]["analogs"] = np.resize(COUNTS, (16 * points.shape[2], 2)).T[None].astype(float)
    for time_s, side, label in events:
        file.add_event([0.0, float(time_s)], side, label)
    file.write(str(path))


@writer("a.nwb", 1e-6, "V")
def nwb(path, **timing):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("a test", "1", datetime(2020, 1, 1, tzinfo=UTC))
    timing = timing or {"rate": float(RATE_HZ)}
    file.add_acquisition(pynwb.TimeSeries(name="eng", data=COUNTS, unit="volts", conversion=1e-6, **timing))
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)


@writer("a.rhd", 0.195, "uV")
def intan(path):
    def text(value):
        return struct.pack("<I", 2 * len(value)) + value.encode("utf-16-le")

    data = struct.pack("<Ihhfh6fhff", 0xC6912702, 1, 3, RATE_HZ, *[0] * 10) + text("") * 3 + struct.pack("<3h", 0, 0, 1)
    data += text("Port A") + text("A") + struct.pack("<3h", 1, 2, 2)
    for c in range(2):
        data += text(f"A-00{c}") * 2 + struct.pack("<10h2f", c, c, 0, 1, c, *[0] * 7)
    for first in range(0, len(COUNTS) - 59, 60):
        data += np.arange(first, first + 60, dtype="<i4").tobytes()
        data += (COUNTS[first : first + 60].T.astype(int) + 32768).astype("<u2").tobytes()
    path.write_bytes(data)


@writer("open-ephys", 0.195, "uV")
def open_ephys(path):
    recording = path / "Record Node 101" / "experiment1" / "recording1"
    stream = recording / "continuous" / "Board-100.Data"
    stream.mkdir(parents=True)
    COUNTS.tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", np.arange(len(COUNTS)))
    np.save(stream / "timestamps.npy", np.arange(len(COUNTS)) / RATE_HZ)
    channels = [{"channel_name": f"CH{n}", "bit_volts": 0.195, "units": "uV"} for n in (1, 2)]
    about = {"folder_name": stream.name + "/", "sample_rate": RATE_HZ, "num_channels": 2, "channels": channels}
    structure = {"GUI version": "0.6.7", "continuous": [about], "events": [], "spikes": []}
    (recording / "structure.oebin").write_text(json.dumps(structure))


@writer("tdt-block")
def tdt(path):
    path.mkdir()
    about = {"StoreName": "Wav1", "HeadName": "Wav1", "Enabled": 1, "CircType": 0, "NumChan": 2, "StrobeMode": 0}
    about |= {"TankEvType": 0x8101, "NumPoints": 256, "DataFormat": 0, "SampleFreq": RATE_HZ}
    listing = "".join(f"NAME={name};TYPE=L;VALUE={value};\n" for name, value in about.items())
    event, samples = struct.Struct("<ii4sHHdqif"), b""
    index = event.pack(0, 0, b"", 0, 0, 0, 0, 0, 0) + event.pack(10, 0x8801, b"\1", 0, 0, 1e9, 0, 0, 0)
    for first in range(0, len(COUNTS), 256):
        for c in range(2):
            index += event.pack(266, 0x8101, b"Wav1", c + 1, 0, 1e9 + first / RATE_HZ, len(samples), 0, RATE_HZ)
            samples += COUNTS[first : first + 256, c].astype("<f4").tobytes()
    index += event.pack(10, 0x8801, b"\2", 0, 0, 1e9 + 2, 0, 0, 0)
    for suffix, data in ((".Tbk", listing.encode()), (".Tdx", b""), (".tev", samples), (".tsq", index)):
        (path / f"tank_{path.name}{suffix}").write_bytes(data)


@writer("a.plx", 5000 / 2048 / 1000)
def plexon(path, pause_s=0.0):
    data = struct.pack(
        "<Ii128s14id4B3H", 0x58454C50, 106, b"", 40_000, 0, 0, 2, 32, 8, 2020, 1, 1, 0, 0, 0, 0, 40_000, 1e6,
        1, 1, 12, 12, 3000, 5000, 1000,
    ).ljust(7504, b"\0")  # fmt: skip
    for c in range(2):
        data += struct.pack("<32s6i", f"WB0{c + 1}".encode(), c, RATE_HZ, 1, 1, 1000, 0).ljust(296, b"\0")
    for first, stop in pairwise([0, 100, 600, 1024, 1100, len(COUNTS)]):
        tick = round(40_000 * (first / RATE_HZ + pause_s * (first >= 1024)))
        for c in range(2):
            data += struct.pack("<HHI4H", 5, 0, tick, c, 0, 1, stop - first) + COUNTS[first:stop, c].tobytes()
    path.write_bytes(data)


@writer("a.ns3", 0.25, "uV")
def blackrock(path, pause_s=0.0):
    size = 314 + 2 * 66
    data = struct.pack("<8sBBI16s256sII8HI", b"NEURALCD", 2, 3, size, b"", b"", 15, 30_000, 2020, 1, 3, 1, *[0] * 4, 2)
    for c in range(2):
        scale = (-32764, 32764, -8191, 8191, b"uV")
        data += struct.pack("<2sH16sBB4h16s", b"CC", c + 1, f"chan{c + 1}".encode(), 1, c + 1, *scale) + bytes(20)
    for number, part in enumerate(np.split(COUNTS, 2 if pause_s else 1)):
        data += struct.pack("<BII", 1, round(30_000 * number * (1024 / RATE_HZ + pause_s)), len(part)) + part.tobytes()
    path.write_bytes(data)
