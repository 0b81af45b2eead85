"""Open a file as a sheet, by its content and not its name."""

from collections.abc import Callable
from typing import TypeVar

from cloudflux import storage
from cloudflux.errors import InputError, RunError, about
from cloudflux.formats.registry import format_of
from cloudflux.tables.archives import File
from cloudflux.tables.delimited import HEAD_BYTES, open_delimited
from cloudflux.tables.netcdf import open_netcdf
from cloudflux.tables.parquet import open_parquet
from cloudflux.tables.sheet import Sheet, TableKind
from cloudflux.tables.workbook import open_workbook

T = TypeVar("T")


def working_on(file: File, action: Callable[[], T]) -> T:
    """Call `action`, retrying transient errors. The message of a failure names the file once."""
    try:
        return storage.with_retries(file.url, action)
    except (InputError, RunError) as error:
        if storage.public(file.url) in str(error):
            raise
        with about(str(file)):
            raise


def open_sheet(file: File, kind: TableKind) -> Sheet:
    """A file's table, with its header read and its columns still to load."""
    sheet = _open_by_content(file, kind)
    sheet.columns_key = kind.columns_key
    return sheet


def _open_by_content(file: File, kind: TableKind) -> Sheet:
    with file.open() as stream:
        head = stream.read(HEAD_BYTES)
        format_name = format_of(head)
        if format_name in ("netcdf3", "netcdf4"):
            return open_netcdf(head + stream.read(), format_name, storage.is_local(file.url))
        if head.startswith(b"PK\x03\x04"):
            return open_workbook(head + stream.read(), kind)
    if head.startswith(b"PAR1"):
        return open_parquet(file)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or protected Excel workbook. Save it as xlsx or CSV.")
    if not head:
        raise InputError("it is empty. Fetch it again.")
    return open_delimited(file, head, kind)
