"""The caliper: a first search for each recipient's nearest donor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paribus.engines.base import Blocks
from paribus.indices.choice import choose_index
from paribus.inference.scores import Predicted
from paribus.matching import Partial, match
from paribus.settings import ESTIMANDS, Settings
from paribus.smoothers import Neighbors
from paribus.tables.metric import Metric
from paribus.tile import Pilot, Points


def apply_caliper(predicted: Blocks[Predicted], metric: Metric, pilot: Pilot, settings: Settings) -> Blocks[Predicted]:
    """Mark the recipients whose nearest donor is too far. K must not count them, so this comes before the weights."""
    index, _ = choose_index(settings.index, Neighbors(1), pilot)
    one_fold = replace(pilot, folds=1)
    arms: Blocks[Sequence[Points]] = predicted.map(
        lambda block: [replace(arm, fold=np.zeros_like(arm.fold)) for arm in block.points(metric)]
    )
    matching = match(arms, Neighbors(1), index, one_fold, audited=False)
    read, caliper, population = matching.reader.read, settings.caliper or 0.0, ESTIMANDS[settings.estimand]

    def mark(block: Predicted, partial: Partial | None) -> Predicted:
        nearest = read(partial, block.shape).imputation.distances[:, 0]
        return replace(block, too_far=(nearest > caliper * (1 + 1e-9)) & np.isin(block.home.sites.treated, population))

    return predicted.join(matching.partials).map(lambda pair: mark(*pair))
