"""Files that are known by sight, and need another program to become tables."""

from __future__ import annotations

import re

from mfioc_ros.errors import InputError
from mfioc_ros.readers.tables.book import Book
from mfioc_ros.readers.tables.file import File

_UNPACK = "Unpack it, or pack it with gzip."
# What the first bytes hold, what that is, and what to do.
_KNOWN = (
    (
        rb"(?s)\xbc[\x01\x02]\x00|.tick\(I\),",
        "a Crazyflie's SD card log",
        "Decode it with cfusdlog.py, of crazyflie-firmware, and save the arrays with numpy.savez.",
    ),
    (rb"\xd0\xcf\x11\xe0", "an Excel 97 workbook", "Save it as .xlsx or CSV."),
    (
        rb"(?s)PK.{28,80}vnd\.oasis\.opendocument",
        "an OpenDocument file",
        "Save it as .xlsx or CSV.",
    ),
    (rb"FEA1", "a Feather file of version 1", "Save it again with pyarrow."),
    (rb"CDF[\x01\x02\x05]", "a classic netCDF file", "Convert it with `nccopy -k nc4`."),
    (rb"TDSm", "a LabVIEW TDMS file", "Convert it to HDF5 with npTDMS."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which can run code", "Save it with numpy.savez."),
    (rb"BZh\d1AY&SY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
)


def recognises(file: File) -> bool:
    return any(re.match(mark, file.head) for mark, _, _ in _KNOWN)


def read(file: File) -> Book:
    kind, remedy = next(known[1:] for known in _KNOWN if re.match(known[0], file.head))
    raise InputError(f"{file.source} is {kind}. {remedy}")
