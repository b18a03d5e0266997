"""The sums of products of the influence, over units or else over clusters. The means' covariance is made from them."""

from dataclasses import dataclass, replace

import numpy as np

from paribus.data.places import Places
from paribus.data.study import Study
from paribus.engines.base import Blocks
from paribus.inference.clusters import shuffle_by_cluster, sum_within_clusters
from paribus.inference.influence import EFFECT, Influence
from paribus.numerics.arrays import Additive, Array, sum_by
from paribus.settings.limits import MOST_CORRELATED

_MOST_PRODUCTS = 2_000_000  # of two groups' effects, over all columns and comparisons


@dataclass(frozen=True)
class Layout:
    """Each place's covariance is kept in blocks. A block has both parts of every comparison, for some columns."""

    comparisons: int
    columns: int
    columns_in_block: int  # one, or all

    def in_blocks(self, values: Array) -> Array:
        """The last three axes, which are by comparison, part and column, become a block and a position in it."""
        by_column = np.moveaxis(values, -1, -3)
        return by_column.reshape(*values.shape[:-3], self.columns // self.columns_in_block, -1)

    def locate(self, comparison: int, part: int, column: int) -> tuple[int, int]:
        block, within = divmod(column, self.columns_in_block)
        return block, 2 * (within * self.comparisons + comparison) + part


@dataclass(frozen=True)
class Products(Additive):
    """All but the last two are by place."""

    blocks: Array  # Σ z z', by block
    noise: Array  # Σ v, by comparison, case and side. See `Noise`.
    noise_products: Array  # Σ v v', twice by side
    clusters: Array  # or units, by comparison
    unrelated: Array  # Σ (weight · R)² over the units of clusters, by comparison and column
    between_groups: Array  # Σ z z' and Σ z² z'² of two groups' effects, by comparison and column; or empty
    of_effects: Array  # Σ z z' of every two effects, in the order of their comparison, column and place; or empty


def sum_products(influence: Blocks[Influence], layout: Layout, study: Study) -> Products:
    groups, overall = len(study.groups), layout.comparisons * layout.columns
    places = study.places.count if study.settings.by else 1
    has_family = 1 < overall * places <= MOST_CORRELATED
    groups_correlate = bool(study.clusters) and 1 < groups**2 <= _MOST_PRODUCTS // overall

    def products(rows: Influence) -> Products:
        whole, margins = _over_groups(rows), _over_margins(rows, study.places)
        in_whole = _squares(whole, whole.on_whole, None, layout)
        in_groups = in_whole if rows.on_group is None else _squares(rows, rows.on_group, groups, layout)
        in_margins = [_squares(own, own.on_whole, count, layout) for own, count in margins]
        blocks, noise, noise_products, clusters = map(
            np.concatenate, zip(in_whole, in_groups, *in_margins, strict=True)
        )
        spans = [(rows if rows.on_group is None else replace(rows, on_whole=rows.on_group), groups), *margins]
        residuals = rows.squared_residuals
        return Products(
            blocks,
            noise,
            noise_products,
            clusters,
            unrelated=np.zeros(1) if residuals is None else study.places.sums(sum_by(rows.group, residuals, groups)),
            between_groups=_between_groups(rows, groups) if groups_correlate else np.empty(0),
            of_effects=_of_effects(whole, spans if places > 1 else []) if has_family else np.empty(0),
        )

    if study.clusters:
        influence = shuffle_by_cluster(influence, influence.keys or 1)
    return influence.map(products).total(Products.__add__, fan_in=4 if overall * places > 100 else 64)


def _sources(rows: Influence) -> Array:
    """The number of each row's cluster, or its own."""
    return np.arange(len(rows)) if rows.cluster is None else np.unique(rows.cluster, return_inverse=True)[1]


def _over_groups(rows: Influence) -> Influence:
    """One row for each cluster, in the order of `_sources`."""
    if rows.cluster is None or rows.squared_noise_weights is None:
        return rows
    clusters, source = np.unique(rows.cluster, return_inverse=True)
    return Influence(
        group=np.zeros(len(clusters), dtype=np.intp),
        cluster=clusters,
        members=sum_by(source, rows.members, len(clusters)),
        on_whole=sum_by(source, rows.on_whole, len(clusters)),
        on_group=None,
        noise_weights=sum_by(source, rows.noise_weights, len(clusters)),
        squared_noise_weights=sum_by(source, rows.squared_noise_weights, len(clusters)),
        squared_residuals=None,
    )


def _over_margins(rows: Influence, places: Places) -> list[tuple[Influence, int]]:
    """For each column of `by`: the rows with its margins as their groups and as their whole, and how many those are."""
    found = []
    for column, margin in enumerate(places.margins):
        assert rows.on_margins is not None
        own = replace(
            rows, group=margin[rows.group], on_whole=rows.on_margins[:, column], on_group=None, on_margins=None
        )
        found.append((own if own.cluster is None else sum_within_clusters(own), int(margin.max()) + 1))
    return found


def _squares(rows: Influence, influence: Array, groups: int | None, layout: Layout) -> tuple[Array, ...]:
    """The first four of `Products`, in each of so many groups, or else over all the rows."""

    def total(values: Array) -> Array:
        return values.sum(axis=0, keepdims=True) if groups is None else sum_by(rows.group, values, groups)

    z = layout.in_blocks(influence)
    if groups is None:
        by_block = np.ascontiguousarray(z.transpose(1, 2, 0))
        blocks = (by_block @ by_block.swapaxes(1, 2))[None]
    else:  # one position at a time, to bound the memory
        blocks = np.stack([total(z[:, :, [position]] * z) for position in range(z.shape[2])], axis=2)
    cases = [rows.noise_weights**2] + ([] if rows.squared_noise_weights is None else [rows.squared_noise_weights])
    plain, levered = np.moveaxis(np.stack(cases, axis=2), 3, 0)
    return blocks, total(plain), total(levered[..., None] * levered[..., None, :]), total(rows.members > 0)


def _between_groups(rows: Influence, groups: int) -> Array:
    from scipy.sparse import csr_matrix

    assert rows.on_group is not None
    source = _sources(rows)

    def products(effect: Array) -> Array:
        table = csr_matrix((effect, (source, rows.group)), shape=(source.max() + 1, groups))
        return (table.T @ table).toarray()

    effects = rows.on_group[:, :, EFFECT].transpose(1, 2, 0)
    return np.array([[[products(effect), products(effect**2)] for effect in comparison] for comparison in effects])


def _of_effects(whole: Influence, spans: list[tuple[Influence, int]]) -> Array:
    """A span is some rows with their influence on their own group or margin, and the number of those."""
    from scipy.sparse import csr_matrix, hstack

    overall = whole.on_whole[:, :, EFFECT].reshape(len(whole), -1)
    width, products = overall.shape[1], overall.T @ overall

    def by_source(rows: Influence, places: int) -> csr_matrix:
        columns = (rows.group.astype(np.intp)[:, None] * width + range(width)).ravel()
        positions = np.repeat(_sources(rows), width), columns
        return csr_matrix((rows.on_whole[:, :, EFFECT].ravel(), positions), shape=(len(overall), places * width))

    if spans:
        table = hstack([by_source(*span) for span in spans], format="csr")
        mixed = table.T @ overall
        products = np.block([[products, mixed.T], [mixed, (table.T @ table).toarray()]])
    places = len(products) // width
    return products.reshape(places, width, places, width).transpose(1, 0, 3, 2).reshape(products.shape)
