"""From the ledger of a replay to what each line was charged, and to the likelihood ratio of its output."""

import math
from collections import defaultdict

import numpy as np

from dpwitness.audits._following.ledger import Draw, Ledger
from dpwitness.audits._following.places import Place
from dpwitness.audits._following.readout import Columns
from dpwitness.audits._model.events import Condition, Event, Score
from dpwitness.audits._model.noise import Family
from dpwitness.audits._model.sums import CLIPPED, LINEAR, Part, Sum

from .pricing import Charge

# The ratio's thresholds are at these shares of the most that Laplace noise gives, or so many deviations further.
_THRESHOLDS = ((0.0, 0.0), (0.6, 1.0), (0.999, 2.0), (0.999, 3.0))
_MOST_PARTS_OF_A_RATIO = 1000


def charges_of(earlier: Ledger, replay: Ledger) -> list[Charge]:
    """A draw that only one of the calls made is listed, and has no cost."""
    groups: dict[tuple[Place, Family], list[Draw]] = defaultdict(list)
    for (place, family, _), draw in (earlier.draws | replay.draws).items():
        groups[place, family].append(draw)
    return [_charge(place, family, draws, replay) for (place, family), draws in groups.items()]


def _charge(place: Place, family: Family, draws: list[Draw], replay: Ledger) -> Charge:
    replayed = [draw for draw in draws if replay.draws.get(draw.key) is draw]
    if family in (Family.CHOICE, Family.OPAQUE):
        ratios = np.array([_largest_log_ratio(draw, replay.twin_of(draw)) for draw in replayed])
        return Charge(place, family, len(draws), None, float(ratios.sum()), ratios[ratios > 0])
    shifts, scales = _shifts_and_scales(variables_of(replayed), replay)
    count = sum(len(draw.scales) for draw in draws)
    if not (moved := shifts > 0).any():
        scale = scales[0] if len(scales) else next((draw.scales[0] for draw in draws if len(draw.scales)), 0.0)
        return Charge(place, family, count, float(scale), 0.0, np.zeros(0))
    distances = shifts[moved] / scales[moved]
    distances[np.isnan(distances)] = math.inf
    shift = float(np.linalg.norm(shifts, 2 if family is Family.GAUSSIAN else 1))
    return Charge(place, family, count, float(scales[moved][distances.argmax()]), shift, distances)


def variables_of(draws: list[Draw]) -> np.ndarray:
    ranges = (np.arange(draw.variables.start, draw.variables.stop) for draw in draws)
    return np.concatenate([np.zeros(0, dtype=np.int64), *ranges])


def aligned(variables: np.ndarray, replay: Ledger) -> np.ndarray:
    """Those that were added to something in both calls."""
    return variables[~np.isnan(replay.earlier_gains[variables])]


def _shifts_and_scales(variables: np.ndarray, replay: Ledger) -> tuple[np.ndarray, np.ndarray]:
    variables = aligned(variables, replay)
    shifts = np.abs(replay.shifts[variables])
    shifts[np.isnan(shifts)] = math.inf
    return shifts, np.minimum(np.abs(replay.gains[variables]), np.abs(replay.earlier_gains[variables]))


def _largest_log_ratio(draw: Draw, twin: Draw | None) -> float:
    if twin is None or draw.probabilities is None or twin.probabilities is None:
        return 0.0
    differs = draw.probabilities != twin.probabilities
    return float(np.abs(np.log(draw.probabilities[differs] / twin.probabilities[differs])).max(initial=0.0))


def ratio_events(replay: Ledger, columns: Columns) -> tuple[Event, ...]:
    """Thresholds on the log likelihood ratio of those noisy values that reach the output as they are."""
    names = {value: name for name, value in columns.items()}
    terms: dict[str, list[tuple[Part, float]]] = {LINEAR: [], CLIPPED: []}
    for draw in replay.draws.values():
        variables = aligned(variables_of([draw]), replay)
        for variable in variables[replay.shifts[variables] != 0].tolist():
            shift, scale = float(replay.shifts[variable]), abs(float(replay.gains[variable]))
            middle = float(replay.earlier_values[variable]) + shift / 2
            name = names.get(replay.sums[variable])
            if name is None or not (0 < scale < math.inf and math.isfinite(middle + shift / scale) and shift / 2):
                continue
            if draw.key[1] is Family.GAUSSIAN:
                terms[LINEAR].append((Part(name, middle, scale), shift / scale))
            else:
                terms[CLIPPED].append((Part(name, middle, abs(shift) / 2), shift / scale))
    if not 0 < sum(map(len, terms.values())) <= _MOST_PARTS_OF_A_RATIO:
        return ()
    score = Score(sums=tuple(Sum(shape, *zip(*found, strict=True)) for shape, found in terms.items() if found))
    deviation = math.hypot(*(weight for _, weight in terms[LINEAR]))
    most = sum(abs(weight) for _, weight in terms[CLIPPED])
    thresholds = dict.fromkeys(share * most + deviations * deviation for share, deviations in _THRESHOLDS)
    sides = ((Condition(score, low=each), Condition(score, high=-each)) for each in thresholds if math.isfinite(each))
    return tuple(Event((condition,)) for both in sides for condition in both)
