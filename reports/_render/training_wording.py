"""What an audit of training code tested, and how the run compares with what was declared."""

from dpwitness.audits._internal import TrainingRecord, Verdict

from .text import Fact, Facts

WHAT_THE_PROBE_IS = (
    "The training code is run once on a probe: a model and a dataset of the audit's own, in which each canary is a row "
    "that pushes the weights its own way. So this tests the code, and not your model."
)
MU_IS_NO_EPSILON = (
    "μ (mu) is the privacy loss of one step, given its batch: one row's push, in standard deviations of the noise. "
    "A bound on μ is no bound on ε."
)
_TESTED = "the training code's clipping and noise, on the audit's own probe"
_NOT_TESTED = (
    "your architecture and data, so no figure here measures your model. "
    "The test of each step checks neither the sampling nor the accounting. Clipping that depends on other rows, as of "
    "a small group together, and noise from a fixed seed can pass."
)


def declared(audit: TrainingRecord) -> Fact:
    settings = audit.settings
    sampling = f"Poisson sampling at the rate {settings.sampling_rate:g}"
    return "Training", f"noise multiplier {settings.noise_multiplier:g}; {sampling}; steps: {settings.steps:,}"


def scope(audit: TrainingRecord) -> Facts:
    has_a_result = audit.verdict in (Verdict.VIOLATION, Verdict.NOT_FOUND)
    yield "Tested" if has_a_result else "Meant to test", _TESTED
    yield "Not tested", _NOT_TESTED


def void_accounting(audit: TrainingRecord) -> str | None:
    """Final weights that were not refuted must not read as a pass for an ε whose premises failed."""
    training = audit.training
    if training.step_mu and training.step_mu.lower > audit.settings.guarantee.each_step.claimed:
        return "The accountant's ε assumes the declared μ of each step, which is refuted. Do not rely on that ε."
    if training.seen and training.seen.mismatches:
        return "The accountant's ε assumes the declared steps and sampling, which do not match. Do not rely on that ε."
    return None


def comparison(audit: TrainingRecord) -> list[tuple[str, str, str]]:
    """Rows of what is compared, what was declared and what was seen. There are none if the code could not be run."""
    settings = audit.settings
    seen = audit.training.seen
    if seen is None:
        return []
    steps = ("Steps", f"{settings.steps:,}", f"{seen.steps:,}")
    if not seen.steps:
        return [steps]
    batches = " to ".join(f"{size:,}" for size in sorted({seen.least_batch, seen.most_batch}))
    return [
        steps,
        ("Sampling rate", f"{settings.sampling_rate:g}", f"{seen.sampling_rate:.3g}"),
        ("Batch size", f"about {settings.rows * settings.sampling_rate:,.0f}", batches),
    ]


def comparison_facts(audit: TrainingRecord) -> Facts:
    """A mismatch that is already the reason or a note is not said twice."""
    if rows := comparison(audit):
        yield "Seen", "; ".join(f"{name.lower()} {seen} (declared {stated})" for name, stated, seen in rows)
    for mismatch in audit.training.seen.mismatches if audit.training.seen else ():
        if mismatch not in (audit.reason, *audit.notes):
            yield "Mismatch", mismatch
