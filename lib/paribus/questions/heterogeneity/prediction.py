"""Add each row's predicted effect, the rule's choice and the best arm to a table of new rows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa

from paribus.data import cells, text
from paribus.data.conversion import is_vector, simplify, unpack, vector_lengths
from paribus.data.names import locate
from paribus.data.survey import LARGEST
from paribus.data.table import Table
from paribus.errors import InputError, counted, quoted, refuse
from paribus.numerics.arrays import Array
from paribus.questions.heterogeneity.best_arm import best_of
from paribus.questions.heterogeneity.modifiers import Modifier
from paribus.questions.heterogeneity.predictor import Predictor
from paribus.results.record import Record

Counts = Counter[tuple[str, str]]  # by cause and column
_USUAL_READINGS = {"numeric": ".", "boolean": "boolean", "time": "time"}
_WRITTEN = {".": "numbers such as 1.5", ",": "numbers such as 1,5", "boolean": "true and false"}
_WRITTEN |= {"time": "dates such as 2024-01-31", "day-first": "day-first dates", "month-first": "month-first dates"}
_BEST = "best_arm"
_CAUSES = {"missing": "a missing", "unseen": "a new level of"}


@dataclass(frozen=True)
class Prediction:
    by_suffix: dict[str, Predictor]  # the first arm's has none
    decimal: str | None
    dates: str | None
    costs: dict[str, float]  # of each arm from the control on, if there is a best arm to choose

    @classmethod
    def of(cls, record: Record) -> "Prediction":
        if "heterogeneity" not in record:
            raise InputError("This result has no model of the effects. Estimate again, with modifiers.")
        arms = [(f"_{each['arm']}", Predictor.from_record(each["model"])) for each in record["heterogeneity"]]
        costs = {str(own["arm"]): float(own["cost"]) for choice in record.get("best_arm", ()) for own in choice["arms"]}
        if costs and (len(costs) != len(arms) + 1 or not np.isfinite(list(costs.values())).all()):
            raise InputError("The result's costs of the arms are damaged. Estimate again.")
        decimal, dates = map(record["settings"].get, ("decimal", "dates"))
        return cls({"": arms[0][1]} | (dict(arms) if arms[1:] else {}), decimal, dates, costs)

    @property
    def columns(self) -> list[str]:
        first = self.by_suffix[""]
        whole = {element: name for name, elements in first.vectors.items() for element in elements}
        return list(dict.fromkeys(whole.get(modifier.column, modifier.column) for modifier in first.modifiers))

    def add_to(self, table: Table) -> tuple[Any, Record]:
        """The table, and the counts of its rows and of its missing and unseen cells. Counting also checks the cells."""
        positions, problems = locate(self.columns, table.names)
        refuse(problems)
        counts = table.read(positions).map(lambda block: self._features(block)[1]).total_if_any(add) or Counts()
        kinds = [
            (name + end, kind)
            for end in self.by_suffix
            for name, kind in (("effect", pa.float64()), ("treat", pa.bool_()))
        ]
        found = {cause: {column: n for (own, column), n in sorted(counts.items()) if own == cause} for cause in _CAUSES}
        if self.costs:
            kinds.append((_BEST, pa.string()))
        extended = table.extended(positions, self._predict, pa.schema(kinds))
        return extended, {"rows": counts["rows", ""], **found}

    def _predict(self, block: pa.Table) -> list[Array]:
        features = self._features(block)[0]
        columns = [column for predictor in self.by_suffix.values() for column in predictor.predict(features)]
        if not self.costs:
            return columns
        best = best_of(np.array(columns[2::2]) - np.array(list(self.costs.values()))[1:, None]).astype(np.int32)
        return [*columns, pa.array(list(self.costs)).take(best)]

    def _features(self, block: pa.Table) -> tuple[Array, Counts]:
        first = self.by_suffix[""]
        block = simplify(block, {each.column for each in first.modifiers if each.kind == "category"})
        block = _unpacked(block, first.vectors)
        features, counts = np.empty((len(first.modifiers), len(block))), Counts({("rows", ""): len(block)})
        for name in dict.fromkeys(modifier.column for modifier in first.modifiers):
            own = {place: modifier for place, modifier in enumerate(first.modifiers) if modifier.column == name}
            if not cells.is_flat(block[name].type):
                raise InputError(f"Column {name!r} holds {block[name].type}, and the model knows it as single values.")
            read = _indicators if first.modifiers[min(own)].kind == "category" else _numbers
            features[list(own)], missing, unseen = read(cells.decoded(block[name]), list(own.values()))
            counts += Counts({("missing", name): missing, ("unseen", name): unseen})
        return features, counts


def describe_counts(counts: Record) -> str | None:
    found = [
        f"{counted(rows, 'row')} with {_CAUSES[cause]} {name!r}"
        for cause in _CAUSES
        for name, rows in counts[cause].items()
    ]
    advice = "Each such cell was taken as missing ones were in the study, or else as a typical one."
    return f"The table has {', '.join(found)}. {advice}" if found else None


def _unpacked(block: pa.Table, vectors: Mapping[str, list[str]]) -> pa.Table:
    used = {name: tuple(elements) for name, elements in vectors.items() if name in block.column_names}
    for name, elements in used.items():
        if not (is_vector(block[name].type) and vector_lengths(block[name]) <= {len(elements)}):
            raise InputError(f"Column {name!r} must hold vectors of {len(elements)} numbers, as in the study.")
    return unpack(block, used)


def _indicators(column: pa.Array, modifiers: Sequence[Modifier]) -> tuple[list[Array], int, int]:
    """A level that the study didn't have gets the mean of each indicator."""
    levels = tuple(modifier.level for modifier in modifiers if modifier.level is not None)
    codes, missing = cells.level_codes(column, levels, any_spelling=True), cells.level_hashes(column)[1]
    unseen = np.isnan(codes) & ~missing
    unknown = unseen if modifiers[-1].is_missing else unseen | missing
    seen = [missing if each.level is None else codes == levels.index(each.level) for each in modifiers]
    values = [np.where(unknown, modifier.usual, own) for modifier, own in zip(modifiers, seen, strict=True)]
    return values, int(missing.sum()), int(unseen.sum())


def _numbers(column: pa.Array, modifiers: Sequence[Modifier]) -> tuple[list[Array], int, int]:
    name, kind, storage = modifiers[0].column, modifiers[0].kind, cells.storage(column.type)
    if storage == "text":
        reading = modifiers[0].reading or _USUAL_READINGS[kind]
        numbers = text.read_as(column, reading)
        if misfits := text.without_marks(column).filter(pa.array(np.isnan(numbers))).drop_null():
            example = quoted([misfits[0].as_py()])
            raise InputError(f"Column {name!r} holds text such as {example}, but the study had {_WRITTEN[reading]}.")
    elif storage in ("number", "boolean", "time") and (
        (storage == "time") == (kind == "time") or column.null_count == len(column)
    ):
        numbers = cells.typed_numbers(column)
    else:
        raise InputError(f"Column {name!r} holds {column.type}, but was {kind} in the study. Convert it.")
    if (np.abs(numbers) > LARGEST).any():
        raise InputError(f"Column {name!r} has an infinite value. Replace it, or make it missing.")
    missing = np.isnan(numbers)
    if kind == "boolean" and not np.isin(numbers[~missing], (0, 1)).all():
        raise InputError(f"Column {name!r} holds numbers other than 0 and 1, but the study had true and false.")
    return (
        [missing if each.is_missing else np.where(missing, each.usual, numbers) for each in modifiers],
        int(missing.sum()),
        0,
    )
