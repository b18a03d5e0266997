"""The result of a run."""

import copy
import os
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from paribus.data.table import as_table
from paribus.errors import InputError
from paribus.io.folder import DISTRIBUTED, read_rows, refusing_damage
from paribus.options import check_number
from paribus.questions import all_questions
from paribus.questions.heterogeneity.prediction import Prediction, describe_counts
from paribus.questions.heterogeneity.tables import BestArm, Heterogeneity
from paribus.questions.question import Shown
from paribus.questions.sensitivity.bounds import Exposure
from paribus.recorded import Recorded
from paribus.report.answers import values_of_choices
from paribus.report.summary import summarize
from paribus.results.flat import flat_effects
from paribus.results.record import Record, has_several_arms, with_infinite_ends
from paribus.results.verdicts import with_verdicts
from paribus.results.warnings import StudyWarning

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result(Recorded):
    """What `estimate` returns: the effects, with what is needed to judge them. `print(result)` gives a summary.

    Attributes
    ----------
    estimate, std_error : float
        The first treated arm's effect on the first outcome over all groups, and its standard error.
    interval : tuple of float
        Its confidence interval.
    effects : pandas.DataFrame
        One row for each treated arm, outcome and group. The group "all" comes first. `lower_joint`, `upper_joint` and
        `p_adjusted` hold for all the rows at once. `warnings` has the codes that concern the row, and `serious` says
        whether any is a reason not to trust it. With `margins`, each column of `by` has a column for its level.
    means : pandas.DataFrame
        For each effect: the mean outcome with the control and with the treatment, the relative lift, their ratio, and
        for a yes/no outcome their odds ratio.
    balance : pandas.DataFrame
        Each covariate's standardized mean difference, before and after weighting, with each arm's means, their
        variance ratios and their missing shares.
    methods : str
        A paragraph for a paper, which says what this run did.
    diagnostics : dict
        Overlap, the spread of the weights, and the fit of the outcome model. With several treated arms, each has its
        own under "by_arm".
    warnings : list
        Each has a `code`, a `message`, and the `arm`, `group` and `outcome` that it is about, or None for all. If
        `serious` is true, don't trust the interval. The others are notes.
    between_arms : pandas.DataFrame
        With several treated arms: each one's effect less that of an earlier one, its `reference`.
    first_stage : pandas.DataFrame
        With `instrument`: its effect on the treatment, and the F statistic `f`.
    sensitivity, benchmarks : pandas.DataFrame
        With `sensitivity`: how strong a missing confounder would have to be, and how strong some covariates are.
    heterogeneity : object
        With `modifiers`: `p_value`, `slopes`, `groups`, `curve` and `rule`.
    best_arm : object
        With `modifiers` and several treated arms: the held-out `value` of giving each unit its best arm, the
        `single_arm` that is best for all with its `single_value`, and their difference, the `advantage`.
    quantiles, distributions : pandas.DataFrame
        With `quantiles`: the differences between the arms' quantiles, and both distributions with a band.
    survival, survival_curves : pandas.DataFrame
        With `event`: the differences in survival and in restricted mean time, and both curves with a band.
    units : table
        One row for each unit, in the kind of table that was given. On Spark it stays distributed.
    matches : table
        With `matches`: a row for each recipient and donor, with the donor's arm, weight and distance. Likewise.

    Examples
    --------
    >>> result = paribus.estimate(table, "coupon", "spend", ["age"])
    >>> result.effects[["outcome", "group", "n"]]
      outcome group     n
    0   spend   all  5000
    """

    def __init__(
        self, record: Record, makers: Mapping[str, Callable[[], Any]] | None, release: Callable[[], None], session: Any
    ) -> None:
        """`makers` make the units and the matches, when those are asked for."""
        super().__init__(record, session)
        self._makers, self._release = makers or {}, weakref.finalize(self, release)

    @property
    def estimate(self) -> float:
        return float(self._record["effects"][0]["estimate"])

    @property
    def std_error(self) -> float:
        return float(self._record["effects"][0]["std_error"])

    @property
    def interval(self) -> tuple[float, float]:
        first = with_infinite_ends(self._record["effects"][0])
        return first["lower"], first["upper"]

    @property
    def effects(self) -> "pd.DataFrame":
        if not self._record["settings"].get("margins"):
            return self._frame("effects")
        rows = zip(self._record["effects"], flat_effects(self._record), strict=True)
        return self._flat_frame([row | {"levels": flat["levels"]} for row, flat in rows])

    @property
    def means(self) -> "pd.DataFrame":
        return self._frame("means", "ratios")

    @property
    def balance(self) -> "pd.DataFrame":
        labels = ["arm", "covariate"] if has_several_arms(self._record) else ["covariate"]
        return self._balance(labels)

    @property
    def diagnostics(self) -> Record:
        return copy.deepcopy(self._record["diagnostics"])

    @property
    def warnings(self) -> list[StudyWarning]:
        return self._warnings()

    @property
    def methods(self) -> str:
        return self._methods()

    @property
    def first_stage(self) -> "pd.DataFrame":
        self._asked_for("first_stage", "an instrument")
        return self._frame("first_stage")

    @property
    def sensitivity(self) -> "pd.DataFrame":
        self._asked_for("sensitivity", "sensitivity=True")
        return self._frame("sensitivity").astype({"e_value": float, "e_value_interval": float})

    @property
    def benchmarks(self) -> "pd.DataFrame":
        self._asked_for("benchmarks", "some covariates in benchmarks")
        return self._frame("benchmarks").astype({"multiple": float})

    @property
    def heterogeneity(self) -> Heterogeneity:
        return Heterogeneity.of(self._asked_for("heterogeneity", "modifiers"))

    @property
    def best_arm(self) -> BestArm:
        needs = "modifiers and two treated arms or more"
        if self._record["settings"]["estimand"] == "att":
            needs += ", and an estimand other than att, which gives each arm a population of its own"
        return BestArm.of(self._asked_for("best_arm", needs)[0])

    def bounds(self, outcome_share: float = 0.03, treatment_share: float = 0.03) -> "pd.DataFrame":
        """Where each effect could lie, if a confounder that explains these shares of what is left were missing.

        `low` and `high` are the bounds. `lower` and `upper` add the sampling error.
        """
        import pandas as pd

        rows, level = self._asked_for("sensitivity", "sensitivity=True"), self._record["settings"]["level"]
        check_number("outcome_share", outcome_share, 0, 1, ends="[]")
        check_number("treatment_share", treatment_share, 0, 1, ends="[)")
        with refusing_damage(self._folder):
            found = [Exposure.of(row).bounds(outcome_share, treatment_share, level) for row in rows]
            heads = [{key: row[key] for key in ("outcome", "arm", "estimate")} for row in rows]
        return pd.DataFrame([head | vars(own) for head, own in zip(heads, found, strict=True)])

    def predict(self, table: Any) -> Any:
        """The table, of any kind that `estimate` takes, with each row's `effect` and the rule's choice in `treat`.

        With several treated arms, it also gets `best_arm`. It needs only the modifiers. Missing values and new levels
        are counted in a Python warning.
        """
        with refusing_damage(self._folder):
            prediction = Prediction.of(self._record)
        extended, counts = prediction.add_to(as_table(table))
        if said := describe_counts(counts):
            warnings.warn(said, stacklevel=2)
        return extended

    @cached_property
    def units(self) -> Any:
        return self._make("units")

    @cached_property
    def matches(self) -> Any:
        if not self._record["settings"].get("matches"):
            raise InputError("This result has no matches. Estimate again, with matches=True.")
        return self._make("matches")

    def plot(self, name: str, arm: str | None = None) -> "Figure":
        """A figure of the report, for this treated arm or else the first.

        The names are arms, outcomes, groups, path, settling, balance, overlap, weights, trimming, folds, repeats,
        sensitivity, fifths, curve, best-arm, quantiles, distributions and survival.
        """
        from paribus.report.figures import choose, draw

        with refusing_damage(self._folder):
            if name == "best-arm":
                choice = self._asked_for("best_arm", "modifiers and two treated arms or more")[0]
                return choose(lambda: {name: values_of_choices(choice)}, name)
            return draw(with_verdicts(self._record), name, arm)

    def to_dict(self) -> Record:
        """What result.json holds."""
        return self._copy()

    def save(self, folder: str | os.PathLike[str], *, units: bool = False, overwrite: bool = False) -> None:
        """Write result.json, report.html any matches/ and, if asked, units/. The folder appears whole or not at all."""
        self._save(folder, overwrite, self._distributed(units))

    def append_to(self, table: str, *, input: str | None = None, where: str | None = None) -> bool:
        """Append the effects to a catalog table, unless this run is the latest of its kind there.

        `input` and `where` say what the data was. Save the result first, and the rows also say where its report is.
        """
        from paribus.io.effects_table import append_effects

        return append_effects(self._record, table, self._session, input, where, self._place)

    def release(self) -> None:
        """Free what the engine keeps for `units` and `matches`. It also happens once nothing refers to the result."""
        self._makers = {}
        self._release()

    def __repr__(self) -> str:
        return summarize(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._record, None, tuple, None)  # a copy leaves the units behind with their engine

    def _make(self, name: str) -> Any:
        if name not in self._makers:
            raise InputError(f"The result was released, and its {name} with it. Estimate again.")
        return self._makers[name]()

    def _distributed(self, with_units: bool) -> Iterator[tuple[str, Any]]:
        """The tables to save. Matches that are gone don't keep the rest from being saved."""
        if with_units:
            yield "units", self.units
        if self._record["settings"].get("matches") and ("matches" in self._makers or "matches" in vars(self)):
            yield "matches", self.matches

    def _asked_for(self, key: str, setting: str) -> list[Record]:
        if not self._record.get(key):
            raise InputError(f"This result has no {key}. Estimate again, with {setting}.")
        return self._record[key]


def stored_result(record: Record, folder: str, session: Any) -> Result:
    reader = session if record["run"]["engine"] != "local" else None
    makers = {name: partial(read_rows, folder, name, reader) for name in DISTRIBUTED}
    return Result(record, makers, lambda: None, session)._stored_in(folder)


def _table(shown: Shown) -> property:
    def frame(result: Result) -> "pd.DataFrame":
        result._asked_for(shown.name, shown.needs)
        return result._frame(shown.name)

    return property(frame, doc=f"{shown.title}, as a pandas.DataFrame.")


for _question in all_questions():
    if _question.shown:
        setattr(Result, _question.shown.name, _table(_question.shown))
