"""One buggy and one fixed mechanism for each kind of input, output and event that an audit has to reach.

Each takes `buggy` as its last argument. "Fixed" means private over the reals.
"""

import math
from functools import partial

import numpy as np

TWINS = {}


def twin(**claim):
    def register(function):
        sides = {name: partial(function, buggy=name == "buggy") for name in ("buggy", "fixed")}
        TWINS[function.__name__] = (
            sides,
            {"epsilon": 1, "adjacency": "replace", "rows": (1, 10), "bounds": (0, 1)} | claim,
        )

    return register


@twin(adjacency="add-remove", rows=(0, 10))
def none_when_empty(data, rng, buggy):
    return None if buggy and not len(data) else data.sum() + rng.laplace()


@twin(adjacency="add-remove")
def one_row_gets_less_noise(data, rng, size, buggy):
    return data.sum() + rng.laplace(0, 0.6 if buggy and len(data) == 1 else 1, size)


@twin(bounds=(-5, 5))
def zero_is_taken_for_missing(data, rng, size, buggy):
    return np.where(buggy & (data == 0), 99, data).sum() + rng.laplace(0, 10, size)


@twin(rows=(5, 40))
def equal_rows_skip_the_noise(data, rng, size, buggy):
    return data.sum() + rng.laplace(0, 0 if buggy and np.ptp(data) == 0 else 1, size)


@twin(adjacency="add-remove", rows=(1, 400), integers=True)
def a_byte_overflows(data, rng, size, buggy):
    return (data.sum() % 256 if buggy else data.sum()) + rng.laplace(0, 1, size)


@twin(bounds=None)
def clipped_on_one_side(data, rng, size, buggy):
    return data.clip(None if buggy else 0, 1).sum() + rng.laplace(0, 1, size)


@twin(special_values=True)
def infinity_passes_the_filter(data, rng, size, buggy):
    kept = data[~np.isnan(data)] if buggy else data[np.isfinite(data)]
    return kept.sum() + rng.laplace(0, 1, size)


@twin(adjacency="add-remove", bounds=(0, 5), integers=True, delta=1e-3)
def key_threshold_too_low(data, rng, buggy):
    threshold = 4 if buggy else 1 + math.log(500)
    noisy = {f"k{key}": count + rng.laplace() for key, count in enumerate(np.bincount(data).tolist()) if count}
    return {key: value for key, value in noisy.items() if value > threshold}


@twin(columns=2)
def columns_move_apart(data, rng, size, buggy):
    return (data[:, 0] - data[:, 1]).sum() + rng.laplace(0, 1 if buggy else 2, size)


@twin(rows=(3, 10))
def last_row_counts_twice(data, rng, size, buggy):
    return data.sum() + buggy * data[-1] + rng.laplace(0, 1, size)


@twin(adjacency="add-remove")
def length_follows_the_data(data, rng, buggy):
    return (data.sum() + rng.laplace(0, 10, len(data) if buggy else 10)).tolist()


@twin()
def a_message_names_the_case(data, rng, buggy):
    total = data.sum() + rng.laplace()
    return f"{'high' if (data.sum() if buggy else total) > 2 else 'low'}: {total:.2f}"


@twin()
def the_exception_differs(data, rng, buggy):
    if (total := data.sum() + rng.laplace()) < 0:
        raise KeyError if buggy and data.max() > 0.5 else ValueError
    return total


@twin(epsilon=0.5)
def gaussian_noise_for_a_pure_claim(data, rng, size, buggy):
    return data.sum() + (rng.normal(0, 2, size) if buggy else rng.laplace(0, 2, size))


@twin(delta=1e-3)
def gaussian_noise_too_small(data, rng, size, buggy):
    # The exact calibration for (1, 1e-3) is 2.5747.
    return data.sum() + rng.normal(0, 1.7 if buggy else 2.58, size)


@twin()
def budget_not_split(data, rng, size, buggy):
    return data.sum() + rng.laplace(0, 2 if buggy else 4, (size, 4))


@twin(columns=2)
def noise_is_shared(data, rng, size, buggy):
    return data.sum(axis=0) + rng.laplace(0, 2, (size, 1 if buggy else 2))


@twin()
def spread_follows_the_data(data, rng, size, buggy):
    return rng.laplace(0, 1 + buggy * data.max(), size)


@twin(delta=1e-4)
def a_rare_slip_exceeds_delta(data, rng, size, buggy):
    return np.where(rng.random(size) < (1e-3 if buggy else 1e-4), 100 + data[0], data.sum() + rng.laplace(0, 1, size))


@twin(delta=1e-5)
def the_noise_is_rarely_skipped(data, rng, size, buggy):
    return data.sum() + rng.laplace(0, 1, size) * (rng.random(size) > (5e-4 if buggy else 1e-5))


@twin(delta=1e-5)
def the_noise_is_cut_short(data, rng, size, buggy):
    reach = 7 if buggy else 13
    return data.sum() + rng.laplace(0, 1, size).clip(-reach, reach)


@twin(adjacency="add-remove", rows=(1, 500), delta=1e-3)
def a_guard_reads_the_true_count(data, rng, size, buggy):
    noise = rng.laplace(0, 2, (2, size))
    count = data.sum() + (noise[0].clip(-3, 3) if buggy else noise[0])
    return np.where(count < 137, np.nan, data.sum() + noise[1])


@twin(adjacency="linf", rows=5, bounds=(0, 20))
def noisy_max_releases_its_value(data, rng, size, buggy):
    noisy = data + rng.laplace(0, 2, (size, len(data)))
    return noisy.max(axis=1) if buggy else noisy.argmax(axis=1)
