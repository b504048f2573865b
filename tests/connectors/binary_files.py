"""Small writers of the binary formats that are parsed here, and what their tests share."""

import gzip
import struct
import zipfile

import numpy as np

from tests.connectors.read import ns, read

START_NS = ns("2024-05-01T10:00:00")[0]
START_1990_S = (START_NS - ns("1990-01-01")[0]) // 10**9
START_DAYS = 45413 + 10 / 24


def lines(*rows):
    return b"".join(",".join(f'"{cell}"' for cell in row).encode() + b"\r\n" for row in rows)


def tob1(values, first=0):
    """`sg` at 10 Hz."""
    header = lines(
        ["TOB1", "Pier", "CR6", "1", "OS", "CPU:p.cr6", "7", "Fast"],
        ["SECONDS", "NANOSECONDS", "RECORD", "sg"],
        ["SECONDS", "NANOSECONDS", "RN", "microstrain"],
        ["", "", "", "Smp"],
        ["ULONG", "ULONG", "ULONG", "IEEE4"],
    )
    return header + b"".join(
        struct.pack("<IIIf", START_1990_S + i // 10, i % 10 * 10**8, i, value)
        for i, value in enumerate(values, first)
    )


TOB3_HEADER = lines(
    ["TOB3", "Pier", "CR6", "1", "OS", "CPU:p.cr6", "7", "2024-05-01 09:00:00"],
    ["Fast", "100 MSEC", "56", "100", "4660", "Sec100Usec", "0", "0", "0"],
    ["sg"],
    ["microstrain"],
    ["Smp"],
    ["IEEE4B"],
)


def tob3_frame(values, record, tenth=None, flags=0, stamp=4660):
    """Ten values fill a frame."""
    tenth = record if tenth is None else tenth
    head = struct.pack("<III", START_1990_S + tenth // 10, tenth % 10 * 1000, record)
    length = 16 + 4 * len(values) if flags else 0
    return head + np.array(values, ">f4").tobytes() + struct.pack("<HH", flags | length, stamp)


def tob3(values):
    frames = (tob3_frame(values[at : at + 10], at) for at in range(0, len(values), 10))
    return TOB3_HEADER + b"".join(frames)


def _text(text, order="<"):
    data = text.encode("cp1252")
    return struct.pack(order + "H", len(data)) + data


def udbf(values, order="<", kind=(8, "f4"), decimals=3, has_stamps=True, checksum=b""):
    """`sg` at 10 Hz, after an output variable, which has no place in the rows."""
    data = struct.pack(order + "BH", order == ">", 107) + _text("UniversalDataBinFile\0", order)
    data += struct.pack(order + "BH", bool(checksum), 0)
    data += struct.pack(order + "dHdddH", 1, 7, 0.001 * has_stamps, START_DAYS, 10, 2)
    for name, direction in (("relay", 1), ("sg", 0)):
        data += _text(name + "\0", order) + struct.pack(
            order + "4H", direction, kind[0], 8, decimals
        )
        data += _text("µm/m\0", order) + _text("more", order)
    data += b"*" * (8 + -(len(data) + 8) % 16)
    rows = np.zeros(len(values), [("t", order + "u4")] * has_stamps + [("sg", order + kind[1])])
    rows["sg"] = values
    if has_stamps:
        rows["t"] = np.arange(len(values)) * 100
    return data + rows.tobytes() + checksum


def catman_channel(name, unit, values, step_ms=100, width=8):
    extended = struct.pack("<dd124xB7x", START_DAYS, step_ms, (8, 4, 2).index(width))
    header = struct.pack("<HI", 1, len(values)) + _text(name) + _text(unit) + _text("")
    header += struct.pack("<HHdI", 0, 8, START_DAYS, len(extended)) + extended
    header += struct.pack("<3B2dHHI", 0, 0, 2, 0, 1, 0, 0, 3) + b"xml"
    values = np.asarray(values, float)
    if width > 2:
        return header, values.astype(f"<f{width}").tobytes()
    steps = np.round((values - values.min()) / (np.ptp(values) or 1) * 32767)
    return header, struct.pack("<dd", values.min(), values.max()) + steps.astype("<u2").tobytes()


def catman_of(*channels):
    rest = _text("") * 33 + struct.pack("<HI", len(channels), 0) + bytes(4 * len(channels) + 4)
    rest += b"".join(header for header, _ in channels)
    values = b"".join(data for _, data in channels)
    return struct.pack("<HI", 5012, 6 + len(rest)) + rest + values + struct.pack("<H", 4001)


def catman(values):
    time = catman_channel("Time  1 - default sample rate", "s", np.arange(len(values)) / 10)
    return catman_of(time, catman_channel("sg", "µm/m", values))


def tenths(count):
    return [START_NS + index * 10**8 for index in range(count)]


def read_packed(folder, data, **settings):
    """The same bytes, plain under a misleading name, in gzip and in zip."""
    with zipfile.ZipFile(folder / "packed", "w") as archive:
        archive.writestr("log.txt", data)
    forms = (data, gzip.compress(data), (folder / "packed").read_bytes())
    plain, *packed = (read(folder, form, **settings) for form in forms)
    for each in packed:
        assert each.frame.equals(plain.frame)
        assert (each.times, each.reading.units) == (plain.times, plain.reading.units)
    return plain
