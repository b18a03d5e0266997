"""The method's formulas, transcribed plainly with dense matrices. It shares no code with the package."""

import numpy as np

SHAPES = {
    "epanechnikov": lambda u: 1 - u**2,
    "uniform": lambda u: 1 + 0 * u,
    "triangular": lambda u: 1 - u,
    "biweight": lambda u: (1 - u**2) ** 2,
    "gaussian": lambda u: np.exp(-((2 * u) ** 2) / 2),
}


# A rule takes the donors' coordinates less the recipient's, and gives their weights.


def neighbors(gamma):
    def rule(gaps):
        squares = (gaps**2).sum(axis=1)
        nearer = np.searchsorted(np.sort(squares), squares * (1 - 1e-9))  # how many donors are nearer than each
        weights = np.append(gamma, 0.0)[np.minimum(nearer, len(gamma))]
        return weights / weights.sum()

    return rule


def samworth(count, width):
    m = np.arange(1, count + 1)
    steps = m ** (1 + 2 / width) - (m - 1) ** (1 + 2 / width)
    return (1 + width / 2 - width / (2 * count ** (2 / width)) * steps) / count


def _kernel_values(gaps, bandwidth, shape):
    matrix = np.array(bandwidth, dtype=float)
    matrix = matrix if matrix.ndim == 2 else np.eye(gaps.shape[1]) * matrix**2
    u = np.sqrt(np.einsum("ia,ab,ib->i", gaps, np.linalg.inv(matrix), gaps))
    return np.where(u <= 1, SHAPES[shape](u), 0.0)


def kernel(bandwidth, shape="epanechnikov"):
    def rule(gaps):
        values = _kernel_values(gaps, bandwidth, shape)
        return values / (values.sum() or 1)

    return rule


def local_linear(bandwidth, shape="epanechnikov", ridge=0.0):
    def rule(gaps):
        values, design = _kernel_values(gaps, bandwidth, shape), np.c_[np.ones(len(gaps)), gaps]
        penalty = np.diag(np.r_[0, np.ones(gaps.shape[1]) * ridge * np.square(bandwidth)]) if ridge else 0
        return np.linalg.solve(design.T * values @ design + penalty, design.T * values)[0]

    return rule


def weight_matrix(x, d, rule, stratum=None):
    """w[j, i], the weight of donor i for recipient j."""
    stratum = np.zeros(len(d)) if stratum is None else stratum
    w = np.zeros((len(d), len(d)))
    for j in range(len(d)):
        donors = np.flatnonzero((d != d[j]) & (stratum == stratum[j]))
        if len(donors):
            w[j, donors] = rule(x[donors] - x[j])
    return w


def times_used(x, d, rule, fold=None, stratum=None, receives=None):
    """K. With folds, each unit joins the units outside its fold, and the weights are made anew."""
    stratum = np.zeros(len(d)) if stratum is None else stratum
    receives = np.ones(len(d), dtype=bool) if receives is None else receives
    if fold is None:
        return weight_matrix(x, d, rule, stratum)[receives].sum(axis=0)
    used = np.zeros(len(d))
    for i in range(len(d)):
        outside = (fold != fold[i]) & (stratum == stratum[i])
        donors = x[np.r_[i, np.flatnonzero(outside & (d == d[i]))]]
        used[i] = sum(rule(donors - x[j])[0] for j in np.flatnonzero(outside & (d != d[i]) & receives))
    return used


def linear_predictions(x, d, y, fold=None):
    """μ by unit and arm, by least squares outside the unit's fold."""
    design, mu = np.c_[np.ones(len(d)), x], np.zeros((len(d), 2))
    for k in [None] if fold is None else np.unique(fold):
        inside = np.ones(len(d), dtype=bool) if k is None else fold == k
        for arm in (0, 1):
            fitted_on = (d == arm) & (inside if k is None else ~inside)
            mu[inside, arm] = design[inside] @ np.linalg.lstsq(design[fitted_on], y[fitted_on], rcond=None)[0]
    return mu


def scores(d, y, mu, used, estimand="ate"):
    """Each unit's score, and whether it is in the population."""
    residual = y - mu[np.arange(len(d)), d]
    if estimand == "att":
        return d * (y - mu[:, 0]) - (1 - d) * used * residual, d
    if estimand == "atc":
        return (1 - d) * (mu[:, 1] - y) + d * used * residual, 1 - d
    return mu[:, 1] - mu[:, 0] + (2 * d - 1) * (1 + used) * residual, np.ones(len(d))


def effect(score, member, cluster=None):
    estimate = score.sum() / member.sum()
    centred, correction = score - member * estimate, 1.0
    if cluster is not None:
        names = np.unique(cluster)
        centred, correction = (
            np.array([centred[cluster == name].sum() for name in names]),
            len(names) / (len(names) - 1),
        )
    return estimate, np.sqrt(correction * (centred**2).sum()) / member.sum()


def estimate(table, covariates, rule, folds=1, estimand="ate"):
    """The estimate and its standard error for columns d and y, with linear outcome models."""
    x, d, y = table[covariates].to_numpy(float), table.d.to_numpy(int), table.y.to_numpy()
    fold = None if folds == 1 else table[folds].to_numpy()
    return effect(*scores(d, y, linear_predictions(x, d, y, fold), times_used(x, d, rule, fold), estimand))


def arm_scores(x, d, y, rule, share, fold=None, stratum=None):
    """ψ_a = S μ_a + [D = a] (S + K) R by unit and arm, for any number of arms and any shares."""
    stratum, scores = np.zeros(len(d)) if stratum is None else stratum, []
    for arm in range(d.max() + 1):
        mu = linear_predictions(x, (d == arm).astype(int), y, fold)[:, 1]
        used = np.zeros(len(d))
        for i in np.flatnonzero(d == arm):
            others = (stratum == stratum[i]) & (np.arange(len(d)) != i if fold is None else fold != fold[i])
            donors = x[np.r_[i, np.flatnonzero(others & (d == arm))]]
            used[i] = sum(share[j] * rule(donors - x[j])[0] for j in np.flatnonzero(others & (d != arm) & (share > 0)))
        scores.append(share * mu + (d == arm) * (share + used) * (y - mu))
    return np.transpose(scores)


def optimal_trim(propensities):
    """Crump, Hotz, Imbens and Mitnik's rule. It gives the units that are kept."""
    g = (1 / propensities).sum(axis=1)
    return g <= max(limit for limit in g if limit <= 2 * g[g <= limit].mean())


def calibrated(x, d, weight, share):
    """a + q xᵀλ in each arm, where (Σ q x xᵀ + ridge) λ = Σ S x − Σ a x, for a series of linear terms alone."""
    terms, moved = np.c_[np.ones(len(d)), (x - x.mean(axis=0)) / x.std(axis=0)], weight.copy()
    for arm in (0, 1):
        own, a = terms[d == arm], weight[d == arm]
        q = np.maximum(a, min(1, share.sum() / len(a)))
        ridge = np.diag([0] + [share.sum() * min(1, 2 * x.shape[1] / len(a))] * x.shape[1])
        moved[d == arm] = a + q * (own @ np.linalg.solve(own.T * q @ own + ridge, share @ terms - a @ own))
    return moved


def error_in_large_strata(d, y, weight, stratum, cluster):
    """The ATE's, without an outcome model. Residuals are about each arm's weighted mean in the stratum (CR2)."""
    score = np.zeros(len(d))
    for level in np.unique(stratum):
        for arm, sign in ((0, -1), (1, 1)):
            own = (stratum == level) & (d == arm)
            mean = np.average(y[own], weights=weight[own])
            leverage = np.array([weight[own & (cluster == name)].sum() for name in cluster[own]]) / weight[own].sum()
            score[stratum == level] += sign * mean
            score[own] += sign * weight[own] * (y[own] - mean) / np.sqrt(1 - leverage)
    centred = score - ((2 * d - 1) * weight * y).mean()
    return np.sqrt(sum(centred[cluster == name].sum() ** 2 for name in np.unique(cluster))) / len(d)


def error_in_small_strata(d, y, weight, stratum):
    """Likewise. Each stratum's scores are summed before squaring, and scaled up for its part in the estimate."""
    score = (2 * d - 1) * weight * y
    centred = score - score.mean()
    squares = (centred[stratum == name].sum() ** 2 / (1 - (stratum == name).mean()) for name in np.unique(stratum))
    return np.sqrt(sum(squares)) / len(d)
