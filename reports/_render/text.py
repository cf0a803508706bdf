"""Text that is safe to show. `--help` loads this module, so it imports no records."""

import re
import shlex
import sys
from collections.abc import Iterable, Iterator
from decimal import ROUND_CEILING, Context, Decimal

Fact = tuple[str, str]
Facts = Iterator[Fact]

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_BARE_ON_WINDOWS = re.compile(r"[\w./\\:=+-]+")
# A chance of error is rounded up to two digits, once the noise of subtracting from 1 is gone.
_UPWARDS = Context(prec=2, rounding=ROUND_CEILING)
_DECIMALS_ABOVE_THE_NOISE = 14


def printable(text: object) -> str:
    """One line, in which control characters are spelt out, so that they cannot steer a terminal or break XML."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def shell_command(words: Iterable[str]) -> str:
    """A line to paste into this system's shell."""
    return " ".join(map(_quoted_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def as_argument(path: str) -> str:
    """So that it cannot be taken for a flag."""
    return f"./{path}" if path.startswith("-") else path


def _quoted_for_windows(word: str) -> str:
    if _BARE_ON_WINDOWS.fullmatch(word):
        return word
    # Backslashes are special only before a quote. A doubled quote, unlike \", keeps cmd.exe inside the quotes.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'


def error_percent(confidence: float) -> str:
    """The chance of being wrong, which is never rounded down."""
    return _percent(_chance_of_error(confidence))


def confidence_percent(confidence: float) -> str:
    """It is never rounded up."""
    return _percent(1 - _chance_of_error(confidence))


def _chance_of_error(confidence: float) -> Decimal:
    return _UPWARDS.create_decimal(f"{1 - confidence:.{_DECIMALS_ABOVE_THE_NOISE}f}")


def _percent(share: Decimal) -> str:
    return f"{(100 * share).normalize():f}%"
