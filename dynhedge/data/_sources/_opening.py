"""Any source as a sheet. A file's first bytes say what it is, and packed files are unpacked."""

import gzip
import io
import os
import re
import zipfile
import zlib
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from dynhedge._base import limits
from dynhedge._base.errors import InputError, option
from dynhedge.data._files import PathLike, decode, read_bytes
from dynhedge.data._sheet import Several, Sheet, listing
from dynhedge.data._sources._frame import FRAME_NAME, frame_sheet
from dynhedge.data._sources._text import text_sheet
from dynhedge.data._sources._workbook import sheet_named, workbook_sheet
from dynhedge.data._sources._xtbml import xtbml_sheet

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "PathLike | pd.DataFrame"

# How each kind of file starts.
_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"  # an encrypted xlsx starts so too
_ZIP_START = b"PK\x03\x04"  # an xlsx workbook is a zip archive too
_GZIP_START = b"\x1f\x8b"
_XML_STARTS = ("<?xml", "<xtbml", "<!doctype", "<html")

_ENTRY_WITHOUT_DATA = re.compile(
    r"/$"  # a folder
    r"|(^|/)(\.|__MACOSX|read.?me|licen[cs]e)"
    r"|\.(pdf|docx?|html?|png)$",
    re.IGNORECASE,
)


class _ArchivedFile(NamedTuple):
    """A file from a zip archive."""

    name: str
    content: bytes


def name_of(source: Source) -> str:
    """Return a source's name in messages: its path, or "the frame"."""
    return str(source) if isinstance(source, str | os.PathLike) else FRAME_NAME


def read_sheet(source: Source, sheet: str | None = None) -> Sheet:
    """Return a source as rows of cells, and refuse an empty one.

    Args:
        source: The path of a file, or a pandas frame.
        sheet: The sheet of a workbook, or the file in a zip archive, where there are several.
    """
    if isinstance(source, str | os.PathLike):
        opened = _file_sheet(name_of(source), sheet)
    else:
        opened = frame_sheet(source)
    if not opened.rows:
        raise opened.error("the file is empty")
    return opened


def _file_sheet(file: str, sheet_name: str | None) -> Sheet:
    """Return the sheet of a file, or of the data file in it if it is a zip archive."""
    content = read_bytes(file)
    archived = _from_archive(content, file, sheet_name) if content.startswith(_ZIP_START) else None
    if archived is None:
        return _content_sheet(content, file, sheet_name)

    # A name that did not pick the archive's file may pick a sheet, if that file is a workbook.
    if archived.name == sheet_name or not archived.content.startswith(_ZIP_START):
        sheet_name = None
    sheet = _content_sheet(archived.content, file, sheet_name)
    return replace(sheet, name=sheet.name or archived.name)


def _content_sheet(content: bytes, file: str, sheet_name: str | None) -> Sheet:
    """Return the sheet of a workbook, of XML or of delimited text, each of which may be gzipped."""
    if content.startswith(_GZIP_START):
        content = _gunzipped(content, file)
    if content.startswith(_OLD_EXCEL_START):
        raise InputError("this is an old or encrypted Excel file; save it as xlsx", file=file)
    if content.startswith(_ZIP_START):
        return workbook_sheet(content, file, sheet_name)

    text = decode(content, file)
    if text[:200].lstrip().lower().startswith(_XML_STARTS):
        return xtbml_sheet(text, file)
    return text_sheet(text, file)


def _from_archive(content: bytes, file: str, name: str | None) -> _ArchivedFile | None:
    """Return a zip archive's one data file, or the one that is named. None if it is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.namelist()
            is_workbook = "[Content_Types].xml" in entries or file.lower().endswith(".xlsx")
            if is_workbook:
                return None
            chosen = _chosen_entry(entries, file, name)
            with archive.open(chosen) as entry:
                unpacked = entry.read(limits.FILE_BYTES + 1)
    except InputError:
        raise
    except Exception as error:  # whatever the zip reader raises
        cause = f"cannot read it as an xlsx workbook or a zip archive: {error}"
        raise InputError(cause, file=file) from None
    _check_unpacked_size(unpacked, file)
    return _ArchivedFile(chosen, unpacked)


def _chosen_entry(entries: list[str], file: str, name: str | None) -> str:
    """Return the entry of an archive to read. Among several data files, the user must name one."""
    data_files = [
        entry for entry in dict.fromkeys(entries) if not _ENTRY_WITHOUT_DATA.search(entry)
    ]
    if not data_files:
        raise InputError("the archive holds no data file", file=file)
    if len(data_files) == 1:
        return data_files[0]
    if name is not None:
        return sheet_named(str(name), data_files, file)
    cause = (
        f"the archive holds {listing([repr(entry) for entry in data_files])}; "
        f"choose one with {option('sheet', data_files[0])}"
    )
    raise Several.from_error(InputError(cause, file=file), "sheet", data_files)


def _gunzipped(content: bytes, file: str) -> bytes:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot unpack it: {error}", file=file) from None
    _check_unpacked_size(unpacked, file)
    return unpacked


def _check_unpacked_size(unpacked: bytes, file: str) -> None:
    if len(unpacked) > limits.FILE_BYTES:
        raise InputError("it unpacks to more than the limit of 64 MB", file=file)
