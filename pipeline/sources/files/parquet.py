"""Reads a Parquet file. It stores repeated values once, so its size as a table is worked out before it is read."""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ....conf import InputError
from .notes import Context, too_large
from .unpacking import allowance_for

MARK = b"PAR1"  # how such a file starts
MAX_ROWS = 200_000_000
_BYTES_PER_VALUE = 8  # of a number, or of a text's place in its column
_TEXT = "BYTE_ARRAY"


def _chunks(metadata: pyarrow.parquet.FileMetaData) -> Iterator[pyarrow.parquet.ColumnChunkMetaData]:
    """Yield the description of each column in each group of rows."""
    for group_number in range(metadata.num_row_groups):
        group = metadata.row_group(group_number)
        for column_number in range(group.num_columns):
            yield group.column(column_number)


def _bytes_of_texts(values: pa.Array) -> int:
    """Return the length of all texts in an array that holds each distinct one once, however they are nested."""
    if isinstance(values, pa.DictionaryArray):
        lengths = pc.binary_length(values.dictionary).take(values.indices)
        return int(pc.sum(lengths).as_py() or 0)
    if isinstance(values, pa.StructArray):
        return sum(map(_bytes_of_texts, values.flatten()))
    if pa.types.is_nested(values.type):
        return _bytes_of_texts(values.values)
    return 0


def _is_larger_than(limit: int, content: bytes, metadata: pyarrow.parquet.FileMetaData) -> bool:
    """Tell whether the table would take over `limit` bytes. Its texts are only measured if they might make it so."""
    chunks = list(_chunks(metadata))
    size = sum(max(chunk.total_uncompressed_size, chunk.num_values * _BYTES_PER_VALUE) for chunk in chunks)
    if size > limit:
        return True
    of_texts = [chunk for chunk in chunks if chunk.physical_type == _TEXT and chunk.has_dictionary_page]
    if size + sum(chunk.total_uncompressed_size * chunk.num_values for chunk in of_texts) <= limit:
        return False

    paths = sorted({chunk.path_in_schema for chunk in of_texts})
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content), read_dictionary=paths)
    for group_number in range(metadata.num_row_groups):
        for column in file.read_row_group(group_number, columns=paths).columns:
            size += sum(map(_bytes_of_texts, column.chunks))
    return size > limit


def _holds_bytes(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _holds_bytes(kind.value_type)
    return kind in (pa.binary(), pa.large_binary()) or pa.types.is_fixed_size_binary(kind)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column of bytes as text. Bytes that are not UTF-8 are spelt out, so that different names stay so."""
    with suppress(pa.ArrowException):
        return column.cast(pa.string())
    texts = [None if value is None else value.decode(errors="backslashreplace") for value in column.to_pylist()]
    return pa.chunked_array([texts], pa.string())


def _checked_table(content: bytes, context: Context) -> pa.Table:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    if file.metadata.num_rows > MAX_ROWS:
        raise context.error(f"has over {MAX_ROWS:,} rows; split it, or use an archive and backfill")
    limit = allowance_for(len(content))
    if _is_larger_than(limit, content, file.metadata):
        raise too_large(context.origin, limit)
    table = file.read()
    for position, field in enumerate(table.schema):
        if _holds_bytes(field.type):
            table = table.set_column(position, field.name, _as_text(table[position]))
    return table


def read_parquet(content: bytes, context: Context) -> pd.DataFrame:
    """Return the table in a Parquet file, unless it is damaged or too large."""
    try:
        frame: pd.DataFrame = _checked_table(content, context).to_pandas(split_blocks=True, self_destruct=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pyarrow trusts the description that pandas leaves in a file, and fails in any way
        raise context.error(f"is a damaged or incomplete Parquet file ({str(error)[:100]})") from None
    return frame
