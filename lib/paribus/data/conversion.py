"""Columns of unusual types, as the plain ones that the checks know."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paribus.data.cells import storage
from paribus.data.zones import arrow_zone, has_zone

_WITHOUT_VIEWS = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
_ML_VECTOR = ["type", "size", "indices", "values"]  # the fields of Spark ML's vectors


def simplify(block: pa.Table, as_levels: Collection[str]) -> pa.Table:
    """A period is its start, or its label in the columns that are used `as_levels`."""
    return pa.table({name: _simple(block[name], name in as_levels) for name in block.column_names})


def _simple(column: pa.ChunkedArray, as_levels: bool) -> Any:
    kind = column.type
    held = kind.value_type if pa.types.is_dictionary(kind) else kind
    if getattr(held, "extension_name", "") in ("pandas.period", "pandas.interval"):
        return _labelled(column, as_levels)
    if isinstance(kind, pa.BaseExtensionType):
        return _simple(pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type), as_levels)
    if pa.types.is_run_end_encoded(kind) and not pa.types.is_nested(kind.value_type):
        return _simple(pc.run_end_decode(column), as_levels)
    if has_zone(kind):
        return column.cast(pa.timestamp(kind.unit, arrow_zone(kind.tz)))
    if pa.types.is_float16(kind):
        return pa.array(column.to_numpy().astype(float), from_pandas=True)
    if pa.types.is_dictionary(kind) and str(held) == "string_view":
        return column.cast(pa.dictionary(kind.index_type, pa.large_string(), kind.ordered))
    return column.cast(_WITHOUT_VIEWS[str(kind)]) if str(kind) in _WITHOUT_VIEWS else column


def _labelled(column: pa.ChunkedArray, as_levels: bool) -> pa.Array:
    import pandas as pd

    whole = column.combine_chunks()
    is_encoded = pa.types.is_dictionary(whole.type)
    values = whole.dictionary if is_encoded else whole
    values = pd.Series(values.type.to_pandas_dtype().__from_arrow__(values))
    if isinstance(values.dtype, pd.PeriodDtype) and not (as_levels or is_encoded):
        return pa.array(values.dt.start_time, from_pandas=True)
    codes, levels = pd.factorize(values, sort=True)
    places = pa.array(codes, mask=codes < 0)
    labels = pa.array(map(str, levels), pa.string())
    return pa.DictionaryArray.from_arrays(places.take(whole.indices) if is_encoded else places, labels, ordered=True)


def is_vector(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return [field.name for field in kind] == _ML_VECTOR
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    return is_list and storage(kind.value_type) in ("number", "boolean")


def vector_lengths(column: pa.ChunkedArray) -> frozenset[int]:
    """The shortest and the longest."""
    vectors = column.drop_null().combine_chunks()
    if pa.types.is_struct(vectors.type):
        lengths = pc.if_else(_is_sparse(vectors), vectors.field("size"), pc.list_value_length(vectors.field("values")))
    else:
        lengths = pc.list_value_length(vectors)
    return frozenset(pc.min_max(lengths).as_py().values()) - {None}


def unpack(block: pa.Table, elements: Mapping[str, tuple[str, ...]]) -> pa.Table:
    """With a column for each element of some vectors, in their place."""
    columns = {name: block[name] for name in block.column_names if name not in elements}
    for name, names in elements.items():
        matrix = np.full((len(names), len(block)), np.nan)
        matrix[:, block[name].is_valid().to_numpy()] = _dense(block[name].drop_null().combine_chunks(), len(names)).T
        columns |= dict(zip(names, matrix, strict=True))
    return pa.table(columns)


def _is_sparse(vectors: pa.Array) -> pa.Array:
    return pc.equal(vectors.field("type"), 0)


def _dense(vectors: pa.Array, length: int) -> Any:
    def flat(lists: pa.Array) -> Any:
        return lists.flatten().cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)

    if not pa.types.is_struct(vectors.type):
        return flat(vectors).reshape(-1, length)
    matrix, is_sparse = np.zeros((len(vectors), length)), _is_sparse(vectors).to_numpy(zero_copy_only=False)
    matrix[~is_sparse] = _dense(vectors.filter(pa.array(~is_sparse)).field("values"), length)
    sparse = vectors.filter(pa.array(is_sparse))
    rows = np.repeat(np.flatnonzero(is_sparse), pc.list_value_length(sparse.field("indices")).to_numpy())
    matrix[rows, flat(sparse.field("indices")).astype(np.intp)] = flat(sparse.field("values"))
    return matrix
