"""A Spark SQL condition on an Arrow table, without Spark. What might come out otherwise there is refused."""

import operator
import re
import time
from collections.abc import Callable
from decimal import Decimal
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from paribus.data import cells
from paribus.errors import InputError
from paribus.io.readers.columns import INSTANT, TIME

_ORDERS = {exp.EQ: "eq", exp.NEQ: "ne", exp.LT: "lt", exp.LTE: "le", exp.GT: "gt", exp.GTE: "ge"}
_KERNELS = {"eq": "equal", "ne": "not_equal", "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
_ARITHMETIC = {exp.Add: "add_checked", exp.Sub: "subtract_checked", exp.Mul: "multiply_checked"}
_LOGIC = {exp.And: "and_kleene", exp.Or: "or_kleene"}
_FUNCTIONS = {
    exp.Not: ("boolean", "invert"),
    exp.Neg: ("number", "negate_checked"),
    exp.Abs: ("number", "abs_checked"),
    exp.Length: ("text", "utf8_length"),
    exp.Year: ("time", "year"),
    exp.Quarter: ("time", "quarter"),
    exp.Month: ("time", "month"),
    exp.Day: ("time", "day"),
    exp.DayOfMonth: ("time", "day"),
}
_PATTERNS = {exp.StartsWith: "starts_with", exp.EndsWith: "ends_with", exp.Contains: "match_substring"}
_CASTS = {"DOUBLE": pa.float64(), "DATE": pa.date32(), "TIMESTAMP": TIME, "TIMESTAMPTZ": TIME, "TIMESTAMPNTZ": TIME}


class _NotAlikeError(Exception):
    """This can't be shown to give what Spark gives."""


def rows_where(tree: Any, table: pa.Table) -> pa.ChunkedArray:
    """Whether each row meets the condition. The table has the condition's names, in lower case."""
    masks = [_Evaluator(batch).truth(tree) for batch in table.to_batches(1 << 16)]
    return pa.chunked_array(masks, pa.bool_())


class _Evaluator:
    def __init__(self, batch: pa.RecordBatch) -> None:
        self._batch = batch

    def truth(self, node: Any) -> pa.Array:
        values = self.value(node)
        if values.type not in (pa.bool_(), pa.null()):
            raise InputError(f"--where needs true or false, and {node.sql('spark')} isn't. Compare it with a value.")
        return values.cast(pa.bool_())

    def value(self, node: Any) -> pa.Array:
        try:
            return self._value(node)
        except (_NotAlikeError, pa.ArrowException, OverflowError):
            raise InputError(
                f"The local engine can't evaluate {node.sql('spark')} in --where just as Spark does. Check the types "
                "of its parts, write it more simply, or use --engine spark."
            ) from None

    def _value(self, node: Any) -> pa.Array:
        kind = type(node)
        if kind in (exp.Literal, exp.Boolean, exp.Null):
            return pa.repeat(_constant(node), len(self._batch))
        if kind is exp.Column and not node.table:
            return _without_zone(self._batch[node.name.lower()])
        if kind is exp.Paren:
            return self.value(node.this)
        if kind in _LOGIC:
            return reduce(getattr(pc, _LOGIC[kind]), map(self.truth, node.flatten()))
        if kind in _ORDERS:
            return self._compare(_ORDERS[kind], node.this, node.expression)
        if kind in (*_ARITHMETIC, exp.Div, exp.Mod):
            return _calculate(kind, self._of("number", node.this), self._of("number", node.expression))
        if kind in _FUNCTIONS:
            return getattr(pc, _FUNCTIONS[kind][1])(self._of(_FUNCTIONS[kind][0], node.this))
        if kind in _PATTERNS and node.expression.is_string:
            return getattr(pc, _PATTERNS[kind])(self._of("text", node.this), node.expression.name)
        method: Callable[[Any], pa.Array] | None = getattr(self, f"_on_{kind.__name__.lower()}", None)
        if method is None:
            raise _NotAlikeError
        values = method(node)
        return pc.invert(values) if node.args.get("negate") else values

    def _of(self, storage: str, node: Any) -> pa.Array:
        values = self.value(node)
        _require(cells.storage(values.type) == storage)
        return values

    def _alike(self, *nodes: Any) -> list[pa.Array]:
        """The values in one type. Quoted text takes the type of what it meets, as in Spark."""
        values = [self.value(node) for node in nodes]
        kinds = {one.type for one, node in zip(values, nodes, strict=True) if not node.is_string} - {pa.null()}
        held = {cells.storage(kind) for kind in kinds}
        _require(len(held) <= 1 and held <= {"number", "time", "text", "boolean"})
        if held == {"number"} and not all(map(pa.types.is_integer, kinds)):
            _require(pa.float32() not in kinds or not any(node.is_string for node in nodes))
            return [_as_float(one) for one in values]
        kind = pa.int64() if held == {"number"} else TIME if len(kinds) > 1 else next(iter(kinds), pa.string())
        return [one.cast(kind) for one in values]

    def _compare(self, order: str, *nodes: Any) -> pa.Array:
        left, right = self._alike(*nodes)
        answer = getattr(pc, _KERNELS[order])(left, right)
        if not pa.types.is_floating(left.type):
            return answer
        # In Spark, NaN equals itself and lies above every number.
        above = [pc.is_nan(side).fill_null(False).to_numpy(zero_copy_only=False) for side in (left, right)]
        has_nan = pc.or_(pc.is_nan(left), pc.is_nan(right))
        return pc.if_else(has_nan, pa.array(getattr(operator, order)(*above)), answer)

    def _on_nullsafeeq(self, node: Any) -> pa.Array:
        both_null = pc.and_(self.value(node.this).is_null(), self.value(node.expression).is_null())
        return pc.coalesce(self._compare("eq", node.this, node.expression), both_null)

    def _on_nullsafeneq(self, node: Any) -> pa.Array:
        return pc.invert(self._on_nullsafeeq(node))

    def _on_is(self, node: Any) -> pa.Array:
        if isinstance(node.expression, exp.Null):
            return self.value(node.this).is_null()
        return pc.equal(self.truth(node.this), self.truth(node.expression)).fill_null(False)

    def _on_between(self, node: Any) -> pa.Array:
        low, high = node.args["low"], node.args["high"]
        return pc.and_kleene(self._compare("ge", node.this, low), self._compare("le", node.this, high))

    def _on_in(self, node: Any) -> pa.Array:
        _require(bool(node.expressions))
        if any(option.is_string for option in node.expressions):  # Spark 3 would compare all of them as text
            _require(self.value(node.this).type in (pa.string(), pa.date32(), TIME))
        return reduce(pc.or_kleene, (self._compare("eq", node.this, option) for option in node.expressions))

    def _on_like(self, node: Any) -> pa.Array:
        _require(node.expression.is_string and "\\" not in node.expression.name)
        return pc.match_like(self._of("text", node.this), node.expression.name)

    def _on_lower(self, node: Any) -> pa.Array:
        return _recased(self._of("text", node.this), str.lower)

    def _on_upper(self, node: Any) -> pa.Array:
        return _recased(self._of("text", node.this), str.upper)

    def _on_trim(self, node: Any) -> pa.Array:
        _require(not node.expression and not node.args.get("position"))
        return pc.utf8_trim(self._of("text", node.this), " ")

    def _on_coalesce(self, node: Any) -> pa.Array:
        nodes = [node.this, *node.expressions]
        values = self._alike(*nodes)
        _require(values[0].type == pa.string() or not any(one.is_string for one in nodes))
        return pc.coalesce(*values)

    def _on_isnan(self, node: Any) -> pa.Array:
        return pc.is_nan(_as_float(self._of("number", node.this))).fill_null(False)

    def _on_cast(self, node: Any) -> pa.Array:
        values, kind = self.value(node.this), _CASTS.get(node.to.this.name)
        _require(kind is not None and cells.storage(values.type) in ("text", cells.storage(kind)))
        return _as_float(values) if kind == pa.float64() else _as_time(values, kind)

    _on_trycast = _on_cast  # a value that can't be cast is refused, so they agree on the rest

    def _on_tsordstodate(self, node: Any) -> pa.Array:
        _require(not node.args.get("format"))
        return _as_time(self.value(node.this), pa.date32())


def _require(holds: bool) -> None:
    if not holds:
        raise _NotAlikeError


def _constant(node: Any) -> pa.Scalar:
    if not isinstance(node, exp.Literal):
        return pa.scalar(node.to_py())
    if node.is_string:
        _require("\\" not in node.name)
        return pa.scalar(node.name)
    number = int if re.fullmatch(r"\d+", node.name) else float if "e" in node.name.lower() else Decimal
    return pa.scalar(number(node.name))


def _without_zone(values: pa.Array) -> pa.Array:
    if values.type != INSTANT:
        return values
    if time.timezone or time.daylight:
        raise InputError(
            "--where uses times with a zone, which the local engine compares only in UTC. Set TZ=UTC, or use "
            "--engine spark."
        )
    return values.cast(TIME)


def _as_float(values: pa.Array) -> pa.Array:
    values = values.cast(pa.string()) if pa.types.is_decimal(values.type) else values
    return values.cast(pa.float64(), safe=False)


def _as_time(values: pa.Array, kind: pa.DataType) -> pa.Array:
    _require(cells.storage(values.type) in ("text", "time"))
    values = values.cast(TIME)
    return pc.floor_temporal(values, unit="day").cast(kind) if kind == pa.date32() else values


def _recased(values: pa.Array, change: Callable[[str], str]) -> pa.Array:
    """Python changes the case of ß and the like as Java does, and Arrow doesn't."""
    if pc.all(pc.string_is_ascii(values), min_count=0).as_py():
        return getattr(pc, f"ascii_{change.__name__}")(values)
    encoded = values.dictionary_encode()
    return pa.array(map(change, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def _calculate(kind: type, left: pa.Array, right: pa.Array) -> pa.Array:
    kinds = {left.type, right.type}
    is_whole = all(map(pa.types.is_integer, kinds))
    _require(is_whole or pa.float64() in kinds)  # else Spark rounds as decimals or as 32-bit floats
    left, right = (
        one.cast(pa.int64()) if is_whole and kind is not exp.Div else _as_float(one) for one in (left, right)
    )
    if kind in _ARITHMETIC:
        return getattr(pc, _ARITHMETIC[kind])(left, right)
    if kind is exp.Div:
        return pc.divide_checked(left, right)
    _require(not pc.any(pc.equal(right, 0)).as_py())
    missing = pc.or_(left.is_null(), right.is_null()).to_numpy(zero_copy_only=False)
    return pa.array(np.fmod(left.fill_null(1).to_numpy(), right.fill_null(1).to_numpy()), mask=missing)
