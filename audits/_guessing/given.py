"""Reads the coins and the scores that a user brings, and refuses those on which no bound could rest."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betaincc

from dpwitness.audits._evidence.canaries import MOST_CANARIES, MOST_ROUNDS
from dpwitness.estimators import InputError

from .tally import Scored

# Fair coins are refused this seldom.
_CHANCE_OF_A_REFUSAL = 1e-9
# Two rounds of so many fair coins are never the same, and nor are most rounds in so many coins in all.
_COINS_THAT_NEVER_REPEAT = 64


def read_rounds(coins: Any, scores: Any) -> list[Scored]:
    _require_the_same_labels(coins, scores)
    of_coins, of_scores = _rounds_of("coins", coins), _rounds_of("scores", scores)
    if len(of_coins) != len(of_scores):
        raise InputError(f"there are {len(of_coins):,} rounds of coins and {len(of_scores):,} of scores")
    if sum(map(len, of_coins)) > MOST_CANARIES:
        raise InputError(f"there may be at most {MOST_CANARIES:,} canaries")
    rounds = []
    for number, (own_coins, own_scores) in enumerate(zip(of_coins, of_scores, strict=True), 1):
        try:
            rounds.append(_round(own_coins, own_scores))
        except InputError as error:
            raise InputError(f"round {number}: " * (len(of_coins) > 1) + str(error)) from None
    _require_fair(rounds)
    _require_fresh(rounds)
    return rounds


def _require_the_same_labels(coins: Any, scores: Any) -> None:
    """pandas would pair them by label, and they are paired by position here."""
    if isinstance(coins, list | tuple) and isinstance(scores, list | tuple):
        pairs = list(zip(coins, scores, strict=False))
    else:
        pairs = [(coins, scores)]
    for first, second in pairs:
        if hasattr(first, "iloc") and hasattr(second, "iloc") and not first.index.equals(second.index):
            raise InputError("the coins and the scores have different indexes; align them, or pass their values")


def _rounds_of(name: str, given: Any) -> list[np.ndarray]:
    is_nested = isinstance(given, list | tuple) and len(given) > 0 and not np.isscalar(given[0])
    if is_nested and all(_array(name, each).size == 1 for each in given):
        return [np.concatenate([_array(name, each).ravel() for each in given])]
    if not is_nested:
        given = _array(name, given)
        if given.ndim != 2 or given.shape[1] == 1:
            given = [given]
    if len(given) > MOST_ROUNDS:
        raise InputError(f"there may be at most {MOST_ROUNDS:,} rounds, and each row of {name} is one")
    rounds = [_array(name, each) for each in given]
    rounds = [each[:, 0] if each.shape[1:] == (1,) else each for each in rounds]
    if not rounds or any(each.ndim != 1 for each in rounds):
        raise InputError(f"{name} must have one entry for each canary, or a row of those for each round")
    return rounds


def _array(name: str, given: Any) -> np.ndarray:
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; leaving canaries out afterwards could bias the bound")
    try:
        array = np.asarray(_of_a_tensor(given) if hasattr(given, "detach") else given)
        array = array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {array.dtype.name}")
    return array


def _of_a_tensor(tensor: Any) -> Any:
    """numpy lacks some of torch's small floats."""
    plain = tensor.detach().cpu()
    return plain.double() if plain.is_floating_point() else plain


def _round(coins: np.ndarray, scores: np.ndarray) -> Scored:
    if len(coins) != len(scores):
        raise InputError(f"there are {len(coins):,} coins and {len(scores):,} scores; score the absent canaries too")
    if len(coins) < 2:
        raise InputError("there must be at least 2 canaries")
    absent = -1 if (coins == -1).any() else 0
    if (odd := np.flatnonzero((coins != 1) & (coins != absent))).size:
        raise InputError(f"coin {odd[0] + 1:,} is {coins[odd[0]]}; coins are true and false, 1 and 0, or 1 and -1")
    if (odd := np.flatnonzero(np.isnan(scores))).size:
        raise InputError(
            f"score {odd[0] + 1:,} is missing or NaN. Give it a number that does not depend on its coin, such as the "
            "median: leaving canaries out afterwards could bias the bound"
        )
    return Scored(coins == 1, scores)


def _require_fair(rounds: Sequence[Scored]) -> None:
    counts = np.array([(len(each.coins), np.count_nonzero(each.coins)) for each in rounds])
    sizes, included = np.vstack([counts.sum(axis=0), counts]).T
    rarer = np.minimum(included, sizes - included)
    chances = 2 * betaincc(rarer + 1, sizes - rarer, 0.5)
    if chances[worst := int(chances.argmin())] < _CHANCE_OF_A_REFUSAL / len(sizes):
        where = f" in round {worst}" * bool(worst)
        raise InputError(
            f"{included[worst]:,} of {sizes[worst]:,} canaries are included{where}, so the coins are not fair. "
            "Toss one for each canary, as canary_coins does"
        )


def _require_fresh(rounds: Sequence[Scored]) -> None:
    """The same coins in two rounds would spend the claim twice. Rounds that are sorted by their coins show nothing."""
    rounds_with = defaultdict(list)
    for number, (coins, _) in enumerate(rounds, 1):
        if np.count_nonzero(np.diff(coins)) > max(len(coins) // 4, 1):
            rounds_with[coins.tobytes()].append(number)
    for tosses, numbers in rounds_with.items():
        repeats = len(numbers) - 1 if 2 * len(numbers) > len(rounds) else min(len(numbers) - 1, 1)
        if len(tosses) * repeats >= _COINS_THAT_NEVER_REPEAT:
            raise InputError(f"rounds {numbers[0]} and {numbers[1]} have the same coins; each round needs fresh ones")
