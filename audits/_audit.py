"""The public entry points that run a mechanism: `audit`, `resume` and `replay`."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ._blackbox.run import run_audit
from ._evidence.record import AuditRecord, read_record
from ._model.settings import DEFAULT_CALL_TIMEOUT, DEFAULT_CONFIDENCE
from ._options import assignment_of, read_options, read_placement
from ._result import AuditResult, result_of
from ._session.session import Observer, Standing
from ._stored import replay_record, resume_record


@dataclass(frozen=True)
class Progress:
    """What `on_progress` is told.

    `spent` is the share of the budget that is gone. `result()` gives the audit as it stands, which can be resumed.
    """

    stage: str
    calls: int
    spent: float
    result: Callable[[], AuditResult]


def audit(
    mechanism: Callable[..., Any] | str,
    *,
    adjacency: str,
    rows: int | str | tuple[int, int],
    epsilon: float | None = None,
    delta: float = 0.0,
    rho: float | None = None,
    mu: float | None = None,
    renyi: Mapping[Any, float] | str | None = None,
    tradeoff: Callable[[float], float] | str | None = None,
    accountant: Any = None,
    columns: int | None = None,
    bounds: str | tuple[float, float] | None = None,
    integers: bool = False,
    special_values: bool = False,
    table: Mapping[str, Any] | None = None,
    example: Any = None,
    user: str | None = None,
    pair: Any = None,
    pairs: Iterable[Any] = (),
    events: Iterable[Any] = (),
    strategies: Iterable[Any] = (),
    search: bool = True,
    calls: int | None = None,
    seconds: float | None = None,
    confidence: float = DEFAULT_CONFIDENCE,
    stop_early: bool = False,
    floats: str = "report",
    trace: str = "fail",
    seed: int | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    call_timeout: float = DEFAULT_CALL_TIMEOUT,
    isolate: bool = True,
    name: str | None = None,
    directory: str | os.PathLike[str] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> AuditResult:
    """Searches for adjacent datasets on which a mechanism breaks its claim. See docs/auditing.md and docs/claims.md.

    Args:
        mechanism: f(data), f(data, rng) or f(data, rng, size); or "FILE.py:NAME", "module:NAME" or "exec:COMMAND".
        adjacency: What one person can change: "replace" or "add-remove" a row, or move answers by 1 in "l1" or "linf".
        rows: How many rows a dataset has: N, (MIN, MAX) or "MIN:MAX".
        epsilon: The claimed ε.
        delta: The claimed δ.
        rho: A claim of ρ-zCDP, in place of ε and δ.
        mu: A claim of μ-Gaussian DP.
        renyi: A claim of Rényi DP, as {order: ε} or "ORDER:EPSILON,...".
        tradeoff: A claim as a trade-off function, from the type I error to the least type II error.
        accountant: A claim as a DpEvent of dp_accounting, or as an accountant that has composed it.
        columns: Give the mechanism a matrix of this width, and not a vector.
        bounds: The range of every cell, as (LOW, HIGH) or "LOW:HIGH". Without it, any finite float is legal.
        integers: Cells are int64.
        special_values: NaN and the infinities are legal cells.
        table: Give the mechanism a DataFrame. It maps each column to a type or a declaration; see docs/tables.md.
        example: A DataFrame whose dtypes, ranges and labels declare the columns that `table` does not.
        user: The column of the table whose id is the unit of privacy, in place of a row.
        pair: Two adjacent datasets to try first.
        pairs: Several such pairs.
        events: Events to try too: functions from an output to a truth value, or stored events.
        strategies: Hypothesis strategies that draw further pairs.
        search: If false, only the given pairs are tried.
        calls: The most outputs to draw. It is 1,000,000 unless `seconds` is given.
        seconds: The most time to spend.
        confidence: A mechanism that meets its claim is accused with probability at most 1 - confidence.
        stop_early: End at the first confirmed violation.
        floats: What a leak in the low bits of a float does: "report", "fail" or "off".
        trace: Whether following the noise may set the verdict ("fail"), is only shown ("report"), or is "off".
        seed: Makes the audit repeatable. Without it, one is drawn and stored in the result.
        jobs: How many local worker processes run the mechanism.
        cluster: The address of a dask scheduler to run on instead.
        call_timeout: Seconds after which a call counts as hung.
        isolate: If false, run in this process, with no guard against hangs or exits.
        name: What the report calls the audit.
        directory: What a named mechanism's path is relative to.
        on_progress: Is told now and then how far the audit has come.

    Returns:
        The result. After Ctrl-C it is partial, and `resume` takes it.

    Raises:
        InputError: An argument cannot be used, or the mechanism cannot be found.
    """
    options = read_options(
        epsilon=epsilon,
        adjacency=adjacency,
        rows=rows,
        delta=delta,
        rho=rho,
        mu=mu,
        renyi=renyi,
        tradeoff=tradeoff,
        accountant=accountant,
        columns=columns,
        bounds=bounds,
        integers=integers,
        special_values=special_values,
        table=table,
        example=example,
        user=user,
        pair=pair,
        pairs=pairs,
        events=events,
        strategies=strategies,
        search=search,
        calls=calls,
        seconds=seconds,
        confidence=confidence,
        stop_early=stop_early,
        floats=floats,
        trace=trace,
        seed=seed,
        jobs=jobs,
        cluster=cluster,
        call_timeout=call_timeout,
        isolate=isolate,
        name=name,
        directory=directory,
    )
    return result_of(run_audit(assignment_of(mechanism, options), _observer(on_progress)))


def resume(
    result: AuditResult | Mapping[str, Any],
    mechanism: Callable[..., Any] | str | None = None,
    *,
    events: Iterable[Callable[[Any], Any]] = (),
    jobs: int = 1,
    cluster: str | None = None,
    isolate: bool = True,
    on_progress: Callable[[Progress], None] | None = None,
) -> AuditResult:
    """Goes on with an interrupted audit, within what is left of its calls and of its chance of a false alarm.

    Args:
        result: The partial result, or its entry in a report.
        mechanism: In place of the one that the result names. A lambda, a closure or a command must be given again.
        events: The functions that were given to `audit` as events.
        jobs: As for `audit`.
        cluster: As for `audit`.
        isolate: As for `audit`.
        on_progress: As for `audit`.

    Raises:
        InputError: The audit has ended, the mechanism's file has changed, or the functions are not given again.
    """
    placement = read_placement(jobs=jobs, cluster=cluster, isolate=isolate)
    record = resume_record(_record(result), mechanism, placement, events=events, observer=_observer(on_progress))
    return result_of(record)


def replay(
    result: AuditResult | Mapping[str, Any],
    mechanism: Callable[..., Any] | str | None = None,
    *,
    events: Iterable[Callable[[Any], Any]] = (),
    calls: int | None = None,
    seconds: float | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    isolate: bool = True,
    on_progress: Callable[[Progress], None] | None = None,
) -> AuditResult:
    """Checks a stored bound against its counts, then measures the stored witness on the mechanism as it is now.

    Args:
        result: The result, or its entry in a report.
        mechanism: In place of the one that the result names. A lambda, a closure or a command must be given again.
        events: The functions that were given to `audit` as events.
        calls: The most outputs to draw. By default that follows from the stored counts.
        seconds: The most time to spend.
        confidence: As for `audit`. By default it is the stored one.
        seed: As for `audit`. The calls are fresh even with the stored seed.
        jobs: As for `audit`.
        cluster: As for `audit`.
        isolate: As for `audit`.
        on_progress: As for `audit`.

    Raises:
        InputError: The result has no witness, or its bound does not follow from its counts.
    """
    record = replay_record(
        _record(result),
        mechanism,
        read_placement(jobs=jobs, cluster=cluster, isolate=isolate),
        events=events,
        calls=calls,
        seconds=seconds,
        confidence=confidence,
        seed=seed,
        observer=_observer(on_progress),
    )
    return result_of(record)


def _record(result: AuditResult | Mapping[str, Any]) -> AuditRecord:
    return read_record(result.to_dict() if isinstance(result, AuditResult) else result)


def _observer(on_progress: Callable[[Progress], None] | None) -> Observer:
    if on_progress is None:
        return None

    def observe(standing: Standing) -> None:
        on_progress(Progress(standing.stage, standing.calls, standing.spent, lambda: result_of(standing.record())))

    return observe
