"""Naming a file's format by its first bytes, whatever its name says."""

import re

from qrbench.errors import InputError

TEXT = "text"
_READ = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    ".xls": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\0-\x1f]",
    "feather": rb"ARROW1\0|FEA1[\0-\x08]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0\x01]",
    "SPSS": rb"\$FL[23]@\(#\)",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB(RARY|V8)",
    "R": rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n",
}
_ARCHIVED = "Unpack it first"
_NOT_READ = {
    "a PDF document": (rb"%PDF-", ""),
    "an image, not a text file": (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", ""),
    "an SQLite database": (rb"SQLite format 3\0", ""),
    "a DuckDB database": (rb".{8}DUCK[\0-\xff]\0", ""),
    "an Access database": (rb"\0\x01\0\0Standard (Jet|ACE)", ""),
    "a MATLAB file": (rb"MATLAB \d\.\d MAT-file", ""),
    "an HDF5 file": (rb"\x89HDF", ""),
    "a netCDF file": (rb"CDF[\x01\x02\x05]", ""),
    "a NumPy .npy file": (rb"\x93NUMPY", ""),
    "a Python pickle": (rb"\x80[\x02-\x05]", ""),
    "an Avro file": (rb"Obj\x01", ""),
    "an ORC file": (rb"ORC[\0-\x1f].{0,40}\0", ""),
    "an SPSS portable file": (rb".{0,60}SPSS PORT FILE", "Save it as .sav"),
    "an ARFF file": (rb"(?i:(\s*%[^\n]*\n)*\s*@relation\s)", ""),
    "an HTML page": (rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html|table)[\s>])", ""),
    "an XML file": (rb"(\xef\xbb\xbf)?\s*<\?xml", ""),
    "an RTF document": (rb"\{\\rtf", ""),
    "a pointer of Git LFS": (rb"version https://git-lfs", "Fetch the file itself with git lfs pull"),
    "a Zstandard (.zst) archive": (rb"\x28\xb5\x2f\xfd", _ARCHIVED),
    "an LZ4 archive": (rb"\x04\x22\x4d\x18", _ARCHIVED),
    "a 7z archive": (rb"7z\xbc\xaf", _ARCHIVED),
    "a RAR archive": (rb"Rar!\x1a", _ARCHIVED),
    "a tar archive": (rb".{257}ustar[\0 ]", _ARCHIVED),
}
HEAD_BYTES = 4096


def format_of(content: bytes) -> str:
    """The name of a format that is read. One that is known but not read is an error that names it."""
    head = content[:HEAD_BYTES]
    for name, signature in _READ.items():
        if re.match(signature, head):
            return name
    for name, (signature, remedy) in _NOT_READ.items():
        if re.match(signature, head, re.DOTALL):
            raise not_read(name, remedy)
    return TEXT


def not_read(name: str, remedy: str = "") -> InputError:
    return InputError(f"It is {name}. qrbench does not read those. {remedy or 'Export its table as CSV'}.")
