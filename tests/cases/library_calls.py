"""The public tools and models of diffprivlib, and the aggregations of PipelineDP, called as their manuals say.

PipelineDP protects all the rows of one user, who is added or removed. diffprivlib states no adjacency, so each call
gets the one that its sensitivity is written for, and both where the source leaves that open.
"""

from functools import partial

import numpy as np
import pipeline_dp
from diffprivlib import BudgetAccountant, models, tools
from pipeline_dp.aggregate_params import Metrics, NoiseKind, NormKind, PartitionSelectionStrategy

EPSILON, DELTA = 1, 1e-3
# name: (the bounds that the library is given, the bounds of the data)
BOUNDS = {
    "symmetric": ((-1, 1), (-1, 1)),
    "asymmetric": ((-1, 3), (-1, 3)),
    "from-zero": ((0, 1), (0, 1)),
    "negative": ((-3, -2), (-3, -2)),
    "exceeded": ((-1, 1), (-5, 5)),
}
REPLACE, ADD_REMOVE = "replace", "add-remove"
PARTITIONS = [0, 1]
# A partition of so many users is always selected.
CROWD = 25


def _options(rng):
    # It takes no Generator, and its default accountant would slow down as the calls add up.
    state = np.random.RandomState(rng.bit_generator)
    return {"epsilon": EPSILON, "random_state": state, "accountant": BudgetAccountant()}


def statistic(name, arguments, bounds, data, rng):
    return getattr(tools, name)(data, *arguments, bounds=bounds, **_options(rng))


def column_means(bounds, data, rng):
    return tools.mean(data, bounds=bounds, axis=0, **_options(rng))


def count_nonzero(bounds, data, rng):
    return tools.count_nonzero(data, **_options(rng))


def histogram(bounds, data, rng):
    return tools.histogram(data, bins=2, range=bounds, **_options(rng))[0]


def weighted_histogram(bounds, data, rng):
    return tools.histogram(data, bins=2, range=bounds, weights=np.full(len(data), 3), **_options(rng))[0]


def histogram2d(bounds, data, rng):
    return tools.histogram2d(data[:, 0], data[:, 1], bins=2, range=[bounds, bounds], **_options(rng))[0]


def histogramdd(bounds, data, rng):
    return tools.histogramdd(data, bins=2, range=[bounds, bounds], **_options(rng))[0]


def linear_regression(fit_intercept, bounds, data, rng):
    model = models.LinearRegression(bounds_X=bounds, bounds_y=bounds, fit_intercept=fit_intercept, **_options(rng))
    # Where every X is at its lower bound, a fit may find no minimum and take seconds. A public row prevents that.
    low, high = bounds
    rows = np.vstack([data, [low + (high - low) / 100, low]])
    model.fit(rows[:, :1], rows[:, 1])
    return model.coef_[0], model.intercept_


def standard_scaler(bounds, data, rng):
    model = models.StandardScaler(bounds=bounds, **_options(rng)).fit(data[:, None])
    return model.mean_[0], model.var_[0]


def pca(bounds, data, rng):
    model = models.PCA(n_components=1, bounds=bounds, data_norm=bounds[1] - bounds[0], **_options(rng)).fit(data)
    return model.mean_, model.components_[0], model.explained_variance_


def k_means(bounds, data, rng):
    return models.KMeans(n_clusters=2, bounds=bounds, **_options(rng)).fit(data[:, None]).cluster_centers_.ravel()


def k_means_with_no_empty_cluster(bounds, data, rng):
    """Each cluster always holds one of two public rows."""
    return k_means(bounds, np.append(data, bounds), rng)


def _labelled(bounds, data):
    """The second column gives the class."""
    return data[:, :1], (data[:, 1] > sum(bounds) / 2).astype(int)


def _with_both_classes(bounds, data):
    """For the models that cannot be told their classes, two public rows keep the set of classes the same."""
    middle = sum(bounds) / 2
    return _labelled(bounds, np.vstack([data, [[middle, bounds[0]], [middle, bounds[1]]]]))


def naive_bayes(examples, bounds, data, rng):
    model = models.GaussianNB(bounds=bounds, **_options(rng)).fit(*examples(bounds, data))
    return model.class_prior_, model.theta_.ravel(), model.var_.ravel()


def logistic_regression(examples, bounds, data, rng):
    # On so few rows the fit need not converge, and each iteration is slow.
    model = models.LogisticRegression(data_norm=max(map(abs, bounds)), max_iter=5, **_options(rng))
    model.fit(*examples(bounds, data))
    return model.coef_[0, 0], model.intercept_[0]


def _votes(model, bounds, data):
    return model.fit(*_labelled(bounds, data)).predict_proba(np.array(bounds, dtype=float)[:, None])[:, 1]


def decision_tree(bounds, data, rng):
    model = models.DecisionTreeClassifier(max_depth=1, bounds=bounds, classes=[0, 1], **_options(rng))
    return _votes(model, bounds, data)


def random_forest(bounds, data, rng):
    model = models.RandomForestClassifier(2, max_depth=1, bounds=bounds, classes=[0, 1], **_options(rng))
    return _votes(model, bounds, data)


# name: (the call, its adjacencies, the rest of its domain)
_OF_DIFFPRIVLIB = {
    **{name: (partial(statistic, name, ()), [REPLACE], {}) for name in ("sum", "mean", "var", "std", "median")},
    **{
        name: (partial(statistic, name, ()), [REPLACE], {"special_values": True})
        for name in ("nansum", "nanmean", "nanvar", "nanstd")
    },
    "quantile": (partial(statistic, "quantile", ([0.25, 0.75],)), [REPLACE], {}),
    "percentile": (partial(statistic, "percentile", (90,)), [REPLACE], {}),
    "mean-by-column": (column_means, [REPLACE], {"columns": 2}),
    "count_nonzero": (count_nonzero, [REPLACE], {}),
    "histogram": (histogram, [ADD_REMOVE], {}),
    "histogram-weighted": (weighted_histogram, [ADD_REMOVE], {}),
    "histogram2d": (histogram2d, [ADD_REMOVE], {"columns": 2}),
    "histogramdd": (histogramdd, [ADD_REMOVE], {"columns": 2}),
    "LinearRegression": (partial(linear_regression, True), [REPLACE], {"columns": 2}),
    "LinearRegression-no-intercept": (partial(linear_regression, False), [REPLACE], {"columns": 2}),
    "StandardScaler": (standard_scaler, [REPLACE], {}),
    "PCA": (pca, [REPLACE], {"columns": 2}),
    "LogisticRegression": (partial(logistic_regression, _with_both_classes), [REPLACE], {"columns": 2}),
    "LogisticRegression-any-classes": (partial(logistic_regression, _labelled), [REPLACE], {"columns": 2}),
    "GaussianNB": (partial(naive_bayes, _with_both_classes), [REPLACE], {"columns": 2}),
    "GaussianNB-any-classes": (partial(naive_bayes, _labelled), [REPLACE], {"columns": 2}),
    "KMeans": (k_means, [REPLACE, ADD_REMOVE], {}),
    "KMeans-no-empty-cluster": (k_means_with_no_empty_cluster, [REPLACE, ADD_REMOVE], {}),
    "DecisionTreeClassifier": (decision_tree, [REPLACE, ADD_REMOVE], {"columns": 2}),
    "RandomForestClassifier": (random_forest, [REPLACE, ADD_REMOVE], {"columns": 2}),
}


def _released(delta, rows, compute):
    accountant = pipeline_dp.NaiveBudgetAccountant(total_epsilon=EPSILON, total_delta=delta)
    extractors = pipeline_dp.DataExtractors(
        privacy_id_extractor=lambda row: row[0],
        partition_extractor=lambda row: row[1],
        value_extractor=lambda row: row[2],
    )
    engine = pipeline_dp.DPEngine(accountant, pipeline_dp.LocalBackend())
    result = compute(engine, rows, extractors)
    accountant.compute_budgets()
    # The order of a collection is no part of the release.
    return sorted(result)


def _rows(table):
    return table.to_numpy().tolist()


def _vectors_in_a_crowd(table):
    """Version 0.3.1 raises on vectors with public partitions. Public users get both partitions selected."""
    crowd = [(-user, user % 2, 0.0) for user in range(1, 2 * CROWD + 1)]
    return [(user, partition, np.array([value, -value])) for user, partition, value in _rows(table) + crowd]


def aggregation(parameters, delta, partitions, table, rows_of=_rows):
    def compute(engine, rows, extractors):
        return engine.aggregate(rows, pipeline_dp.AggregateParams(**parameters), extractors, partitions)

    return {int(key): metrics._asdict() for key, metrics in _released(delta, rows_of(table), compute)}


def selection(parameters, table):
    def compute(engine, rows, extractors):
        return engine.select_partitions(rows, pipeline_dp.SelectPartitionsParams(**parameters), extractors)

    return [int(key) for key in _released(DELTA, _rows(table), compute)]


_ONE_EACH = {"max_partitions_contributed": 1, "max_contributions_per_partition": 1}
_TWO_EACH = {"max_partitions_contributed": 2, "max_contributions_per_partition": 2}
_IN_ALL = {"max_contributions": 2}
_NOISES = {"laplace": (NoiseKind.LAPLACE, 0, NormKind.L1), "gaussian": (NoiseKind.GAUSSIAN, DELTA, NormKind.L2)}


def _aggregations_of_values(bounds, norm):
    each = {"min_value": bounds[0], "max_value": bounds[1]}
    totals = {"min_sum_per_partition": bounds[0], "max_sum_per_partition": bounds[1]}
    vectors = {"metrics": [Metrics.VECTOR_SUM], "vector_size": 2, "vector_max_norm": max(map(abs, bounds))}
    return {
        "sum": {"metrics": [Metrics.SUM]} | each | _TWO_EACH,
        "sum-bounded-per-partition": {"metrics": [Metrics.SUM]} | totals | _TWO_EACH,
        "mean": {"metrics": [Metrics.MEAN, Metrics.COUNT, Metrics.SUM]} | each | _ONE_EACH,
        "variance": {"metrics": [Metrics.VARIANCE, Metrics.MEAN, Metrics.COUNT]} | each | _ONE_EACH,
        "percentiles": {"metrics": [Metrics.PERCENTILE(50), Metrics.PERCENTILE(90)]} | each | _ONE_EACH,
        "vector-sum": vectors | {"vector_norm_kind": norm} | _ONE_EACH,
        "vector-sum-linf": vectors | {"vector_norm_kind": NormKind.Linf} | _ONE_EACH,
    }


_COUNTS = {
    "count": {"metrics": [Metrics.COUNT]} | _TWO_EACH,
    "count-bounded-in-all": {"metrics": [Metrics.COUNT]} | _IN_ALL,
    "privacy-id-count": {"metrics": [Metrics.PRIVACY_ID_COUNT]} | _TWO_EACH,
}
_STRATEGIES = {
    "truncated-geometric": PartitionSelectionStrategy.TRUNCATED_GEOMETRIC,
    "laplace": PartitionSelectionStrategy.LAPLACE_THRESHOLDING,
    "gaussian": PartitionSelectionStrategy.GAUSSIAN_THRESHOLDING,
}


def _claim_on_users(delta, values=(0, 1)):
    table = {
        "user": {"type": "int", "bounds": (1, 100)},
        "partition": {"type": "int", "bounds": (PARTITIONS[0], PARTITIONS[-1])},
        "value": {"type": "float", "bounds": values},
    }
    return {"epsilon": EPSILON, "delta": delta, "adjacency": ADD_REMOVE, "user": "user", "rows": (1, 6), "table": table}


def _cases_of_diffprivlib():
    for name, (call, adjacencies, domain) in _OF_DIFFPRIVLIB.items():
        for adjacency in adjacencies:
            label = name if len(adjacencies) == 1 else f"{name}-{adjacency}"
            for kind, (bounds, values) in BOUNDS.items():
                claim = {"epsilon": EPSILON, "adjacency": adjacency, "rows": (2, 5), "bounds": values} | domain
                yield f"diffprivlib/{label}/{kind}", (partial(call, bounds), claim)


def _cases_of_pipeline_dp():
    for noise, (noise_kind, delta, norm) in _NOISES.items():
        for name, parameters in _COUNTS.items():
            call = partial(aggregation, parameters | {"noise_kind": noise_kind}, delta, PARTITIONS)
            yield f"pipeline_dp/{name}/{noise}", (call, _claim_on_users(delta))
        for kind, (bounds, values) in BOUNDS.items():
            for name, parameters in _aggregations_of_values(bounds, norm).items():
                call = partial(aggregation, parameters | {"noise_kind": noise_kind})
                if Metrics.VECTOR_SUM in parameters["metrics"]:
                    case = partial(call, DELTA, None, rows_of=_vectors_in_a_crowd), _claim_on_users(DELTA, values)
                else:
                    case = partial(call, delta, PARTITIONS), _claim_on_users(delta, values)
                yield f"pipeline_dp/{name}/{noise}/{kind}", case
        parameters = _COUNTS["privacy-id-count"] | {"noise_kind": noise_kind, "post_aggregation_thresholding": True}
        call = partial(aggregation, parameters, DELTA, None)
        yield f"pipeline_dp/thresholded-privacy-id-count/{noise}", (call, _claim_on_users(DELTA))
    for name, strategy in _STRATEGIES.items():
        chosen = {"partition_selection_strategy": strategy}
        call = partial(selection, chosen | {"max_partitions_contributed": 2})
        yield f"pipeline_dp/select-partitions/{name}", (call, _claim_on_users(DELTA))
        call = partial(aggregation, _COUNTS["count"] | chosen, DELTA, None)
        yield f"pipeline_dp/count-of-private-partitions/{name}", (call, _claim_on_users(DELTA))
    weighted = {"partition_selection_strategy": PartitionSelectionStrategy.WEIGHTED_GAUSSIAN_THRESHOLDING}
    call = partial(selection, weighted | {"max_partitions_contributed": 2})
    yield "pipeline_dp/select-partitions/weighted-gaussian", (call, _claim_on_users(DELTA))


# name: (the mechanism, the keywords of its audit)
CASES = dict([*_cases_of_diffprivlib(), *_cases_of_pipeline_dp()])
