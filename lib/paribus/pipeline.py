"""The estimator, from a table to a result.

table → home blocks, in folds → tiles → partial K → sum by key → scores → sums → result
                 └─────────→ outcome models ──────────────────────┘
"""

from dataclasses import replace
from typing import Any

from paribus.caliper import apply_caliper
from paribus.engines.base import Blocks
from paribus.indices.choice import choose_index
from paribus.inference.effects import Record
from paribus.inference.record import draw_conclusions
from paribus.inference.scores import Predicted, Scored
from paribus.matching import match
from paribus.outcomes.fitting import fit_outcome_models
from paribus.progress import Progress
from paribus.settings import ESTIMANDS
from paribus.tables.intake import Study, learn_metric, move_home
from paribus.tables.sample import Sample


def run(blocks: Blocks[Any], study: Study, labels: list[str], progress: Progress) -> tuple[Record, Blocks[Scored]]:
    settings, engine = study.settings, blocks.engine

    progress.stage("dealing the units into folds")
    homes = move_home(blocks, study, labels).keep()
    sample = Sample.draw(homes, study.arms, study.width)
    engine.release(but=homes)
    plain_metric = learn_metric(homes, study)
    columns = [feature.variable for feature in study.encoding.matched]
    metric = plain_metric.stretched(settings.smoother._stretch(settings.covariates, columns))
    pilot = sample.pilot(metric, study)
    smoother = settings.smoother._with_defaults(pilot)
    index, reason = choose_index(settings.index, smoother, pilot)

    progress.stage("fitting the outcome models")
    models = fit_outcome_models(homes, sample, study)
    predicted = homes.map(lambda home: Predicted.by(models, home, study.encoding)).keep()

    if settings.caliper is not None:
        progress.stage("applying the caliper")
        predicted = apply_caliper(predicted, plain_metric, sample.pilot(plain_metric, study), settings).keep()

    progress.stage("matching and scoring")
    matching = match(predicted.map(lambda block: block.points(metric)), smoother, index, pilot)
    read, arms = matching.reader.read, ESTIMANDS[settings.estimand]
    scored = (
        predicted.join(matching.partials).map(lambda pair: Scored(pair[0], read(pair[1], pair[0].shape), arms)).keep()
    )
    method = {
        "settings": replace(settings, smoother=smoother).to_keys(),
        "index": {"name": index.name, "reason": reason, **matching.facts},
    }
    return draw_conclusions(scored, study, method), scored
