"""The distributions of noise that a trace knows."""

from enum import StrEnum


class Family(StrEnum):
    GAUSSIAN = "gaussian"
    LAPLACE = "laplace"
    EXPONENTIAL = "exponential"
    GUMBEL = "gumbel"
    LOGISTIC = "logistic"
    GEOMETRIC = "geometric"
    # A choice among alternatives with given probabilities, as in the exponential mechanism.
    CHOICE = "choice"
    # A library's sampler whose law the trace does not know. It is replayed, and has no cost.
    OPAQUE = "opaque"

    @property
    def words(self) -> str:
        is_a_name = self in (Family.GAUSSIAN, Family.LAPLACE, Family.GUMBEL)
        return self.value.capitalize() if is_a_name else self.value


# A verdict by trace rests on these alone.
CLOSED_FORMS = (Family.GAUSSIAN, Family.LAPLACE)
