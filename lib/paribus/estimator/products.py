"""The sums of products of the deviations, over units or else over clusters. Every variance is made from them."""

from dataclasses import dataclass

import numpy as np

from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.engines.routing import Addressed
from paribus.estimator.deviations import Deviations
from paribus.numerics.arrays import Additive, Array, Several, sum_by
from paribus.numerics.hashing import bucket, mix
from paribus.settings import MOST_CORRELATED

_MOST_PRODUCTS = 2_000_000  # of two groups' effects, over all outcomes and comparisons


def sum_products(deviations: Blocks[Several[Deviations]], study: Study) -> tuple[Several["Products"], Array]:
    """Those of each comparison, and those of every two effects. The latter are empty for one effect, or very many."""
    groups, tasks, comparisons = len(study.groups), deviations.keys or 1, len(study.treated_arms)
    overall = comparisons * len(study.settings.outcome)
    places = groups + 1 if study.settings.by else 1
    correlated, between = 1 < overall * places <= MOST_CORRELATED, 1 < groups**2 <= _MOST_PRODUCTS // overall

    def sums(rows: Several[Deviations]) -> tuple[Several[Products], Array]:
        own = rows.map(lambda each: Products.of(each, groups, between))
        return own, _of_effects(rows, places) if correlated else np.empty(0)

    if study.clusters:
        sent = deviations.exchange(lambda each: [_to_clusters(own, tasks) for own in each], tasks)
        deviations = sent.map(lambda each: Several(map(_by_cluster, each)))
    return deviations.totals(sums, fan_in=4 if overall * places > 100 else 64)


def _of_effects(comparisons: Several[Deviations], places: int) -> Array:
    """Σ z z', for effects in the order of their comparison, outcome and place."""
    from scipy.sparse import csr_matrix

    first = comparisons[0]
    source = np.arange(len(first)) if first.cluster is None else np.unique(first.cluster, return_inverse=True)[1]
    overall = np.hstack([each.from_overall[:, 1] for each in comparisons])
    overall = overall if first.cluster is None else sum_by(source, overall, source.max() + 1)
    width, products = overall.shape[1], overall.T @ overall
    if places > 1:
        columns = first.group.astype(np.intp)[:, None] * width + np.arange(width)
        own = np.hstack([each.from_group[:, 1] for each in comparisons])
        shape = (len(overall), (places - 1) * width)
        table = csr_matrix((own.ravel(), (np.repeat(source, width), columns.ravel())), shape=shape)
        mixed = table.T @ overall
        products = np.block([[products, mixed.T], [mixed, (table.T @ table).toarray()]])
    return products.reshape(places, width, places, width).transpose(1, 0, 3, 2).reshape(products.shape)


def _by_cluster(rows: Deviations) -> Deviations:
    assert rows.cluster is not None
    _, first, part = np.unique(mix(rows.cluster) + rows.group, return_index=True, return_inverse=True)
    sums = {
        name: sum_by(part, each, len(first)) for name, each in vars(rows).items() if name not in ("group", "cluster")
    }
    return Deviations(rows.group[first], cluster=rows.cluster[first], **sums)


def _to_clusters(rows: Deviations, tasks: int) -> Addressed:
    parts = _by_cluster(rows)
    assert parts.cluster is not None
    return Addressed(bucket(parts.cluster, tasks), parts)


@dataclass(frozen=True)
class Products(Additive):
    within_groups: Array
    noise: Array
    noise_products: Array
    unrelated: Array  # Σ (weight · R)² over units, where there are clusters
    clusters: Array
    between_groups: Array

    @classmethod
    def of(cls, rows: Deviations, groups: int, between_groups: bool) -> "Products":
        if rows.cluster is None:
            overall, members, noise = rows.from_overall, rows.members, rows.loads[:, None] ** 2
            own_noise, unrelated, between = noise, np.zeros((groups, overall.shape[2])), np.empty(0)
        else:
            assert rows.cluster is not None and rows.squared_loads is not None and rows.squared_residuals is not None
            clusters, cluster = np.unique(rows.cluster, return_inverse=True)
            parts = rows.from_overall, rows.members, rows.loads, rows.squared_loads
            overall, members, loads, squared_loads = (sum_by(cluster, each, len(clusters)) for each in parts)
            noise, own_noise = np.stack([loads**2, squared_loads], 1), np.stack([rows.loads**2, rows.squared_loads], 1)
            unrelated = sum_by(rows.group, rows.squared_residuals, groups)
            between = _between_groups(cluster, rows, groups) if between_groups else np.empty(0)
        whole = own = [each.sum(axis=0, keepdims=True) for each in _products(overall, noise)]
        if groups > 1:
            own = [sum_by(rows.group, each, groups) for each in _products(rows.from_group, own_noise)]
        within, totals, products = (np.concatenate(pair) for pair in zip(whole, own, strict=True))
        counts = np.append(np.count_nonzero(members), np.bincount(rows.group, rows.members > 0, groups))
        return cls(within, totals, products, np.vstack([unrelated.sum(axis=0), unrelated]), counts, between)


def _products(deviations: Array, noise: Array) -> tuple[Array, Array, Array]:
    plain, levered = noise[:, :, 0], noise[:, :, 1]
    return deviations[:, :, None] * deviations[:, None], plain, levered[..., None] * levered[:, :, None]


def _between_groups(cluster: Array, parts: Deviations, groups: int) -> Array:
    from scipy.sparse import csr_matrix

    def products(effect: Array) -> Array:
        table = csr_matrix((effect, (cluster, parts.group)), shape=(cluster.max() + 1, groups))
        return (table.T @ table).toarray()

    return np.array([[products(effect**power) for effect in parts.from_group[:, 1].T] for power in (1, 2)])
