"""For each buggy twin, the lines on which a lead would send a reader to its fault. They are model-labelled.

Where the noise is too small, that is its draw. Otherwise it is the line that depends on the data.
"""

from pathlib import Path

FRAGMENTS = {
    "one_sided_bound": ["rng.laplace(0.0, low**2 / EPS)"],
    "label_set": ["enumerate(_tally(data, 4)) if c}"],
    "replace_factor_two": ["rng.laplace(0.0, 10 / EPS)"],
    "default_seed": ["np.random.default_rng(0)"],
    "nan_through_clamp": ["return float(data.clip(0.0, 1.0).sum() + rng.laplace(0.0, 1 / EPS))"],
    "raises_on_empty": ["functools.reduce(operator.add, data.clip(0.0, 1.0))"],
    "float_holes": ["+ float(rng.laplace(0.0, 1 / EPS))"],
    "sparse_vector": ["rng.laplace(0.0, query_scale, 8)"],
    "uncharged_release": ["rng.laplace(0.0, 1 / eps_count)"],
    "flip_billed_as_gumbel": ["draw(scale=2 / each"],
    "noise_over_columns": ["rng.laplace(0.0, 1 / (each * divisor))"],
    "microbatch_reversal": ["total += sensitivity * SIGMA"],
    "clip_squared": ["rng.normal(total, noise"],
    "bracket_midpoint": ["rng.normal(total, noise"],
    "threshold_for_other_noise": ["rng.standard_normal(len(keys))", "if c > threshold}"],
    "dedupe_before_bounding": ["_one_row_for_each(users, _one_row_for_each(items", "rng.laplace(len(kept)"],
    "one_sample_twice": ["rng.laplace(0.0, _AMPLIFIED_SCALE)", "_count_and_sum(sample, sample, rng)"],
    "scale_from_size": ["1 / (len(data) * EPS)"],
}


def source_of(entry, found):
    """The line that an entry of a bill, or a lead, names."""
    file = Path(found.to_dict()["target"]["directory"], entry["file"])
    return file.read_text("utf-8").splitlines()[entry["line"] - 1]


def has_the_right_lead(name, found):
    leads = found.trace["leads"] if found.trace else []
    return any(fragment in source_of(lead, found) for lead in leads for fragment in FRAGMENTS[name])
