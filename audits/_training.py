"""An audit of training code, from one run on a probe. See docs/training.md."""

import contextlib
import importlib.util
import inspect
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msgspec import structs

from dpwitness.estimators import InputError
from dpwitness.estimators._internal import validated

from ._evidence.record import Basis, TrainingRecord
from ._evidence.training import Training
from ._evidence.verdict import Verdict
from ._execution.command import PREFIX
from ._execution.pool import Placement, Pool
from ._execution.target import Target
from ._execution.tasks import Setup
from ._model.declared_domain import domain_of
from ._model.domain import Adjacency
from ._model.settings import DEFAULT_CONFIDENCE, Settings
from ._model.training import DEFAULT_DELTA, DEFAULT_SECONDS_OF_SILENCE, TrainingKeywords, TrainingSettings
from ._options import Directory, read_placement, read_seed
from ._probing.accounting import accounted
from ._probing.conclusion import conclusion_of
from ._probing.plan import Plan, rows_for
from ._probing.task import TrainingRun
from ._result import AuditResult, result_of

_Train = Callable[[Any, Any], Any] | str


def audit_training(
    train: _Train,
    *,
    noise_multiplier: float,
    sampling_rate: float,
    steps: int,
    delta: float = DEFAULT_DELTA,
    rows: int | None = None,
    confidence: float = DEFAULT_CONFIDENCE,
    seed: int | None = None,
    call_timeout: float = DEFAULT_SECONDS_OF_SILENCE,
    isolate: bool = True,
    name: str | None = None,
    directory: Directory = None,
) -> AuditResult:
    """Runs DP-SGD code once on a probe, and tests its final weights and each of its steps.

    It tests the training code, and not your architecture or data. It needs the `training` extra.

    Args:
        train: `train(model, dataset)`, or its name as FILE.py:NAME or module:NAME. It trains a torch module in place,
            on (features, class) rows. The module gives the logits of two classes.
        noise_multiplier: The noise's standard deviation over the clipping norm.
        sampling_rate: The probability with which each row joins each step.
        steps: How many steps it takes.
        delta: The δ at which the accountant's ε and the measured one are given.
        rows: The size of the dataset, for code with a fixed batch size. By default it suits the rate and the steps.
        confidence: Code that does as declared is accused with probability at most 1 - confidence.
        seed: Decides the coins, and seeds the global generators of torch, numpy and Python.
        call_timeout: Seconds without a forward pass, after which the training counts as hung.
        isolate: If false, it runs in this process, for a debugger.
        name: What the report calls the audit.
        directory: What a name of a file is relative to.

    Raises:
        InputError: An argument cannot be used, or the extra is not installed.
    """
    assignment = training_assignment(
        train,
        noise_multiplier=noise_multiplier,
        sampling_rate=sampling_rate,
        steps=steps,
        delta=delta,
        rows=rows,
        confidence=confidence,
        seed=seed,
        call_timeout=call_timeout,
        isolate=isolate,
        name=name,
        directory=directory,
    )
    return result_of(run_training(assignment))


@dataclass(frozen=True)
class TrainingAssignment:
    name: str
    target: Target
    settings: TrainingSettings
    placement: Placement

    def record(self, **fields: Any) -> TrainingRecord:
        nothing: dict[str, Any] = {"epsilon_lower": 0.0, "ceiling": 0.0, "calls": 0, "training": Training()}
        return TrainingRecord(
            name=self.name,
            settings=self.settings,
            target=self.target.stored(),
            unit="one row is added or removed",
            witness=None,
            floating_point=None,
            basis=Basis.CANARIES,
            **nothing | fields,
        )

    def not_run(self, verdict: Verdict, reason: str) -> TrainingRecord:
        return self.record(verdict=verdict, reason=reason)


def training_assignment(
    train: _Train,
    *,
    seed: Any = None,
    isolate: Any = True,
    name: Any = None,
    directory: Directory = None,
    **keywords: Any,
) -> TrainingAssignment:
    """Refuses all that is wrong before the code is loaded. The other keywords are those of `TrainingKeywords`."""
    given = validated(TrainingKeywords, keywords)
    if not isinstance(name, str | None):
        raise InputError("the name must be text")
    target = _checked_target(train, directory)
    plan = Plan(given.rows or rows_for(given.sampling_rate, given.steps), given.sampling_rate, given.steps)
    if missing := [module for module in ("torch", "dp_accounting") if not importlib.util.find_spec(module)]:
        raise InputError(f"an audit of training needs {' and '.join(missing)}: install dpwitness's `training` extra")
    epsilon, curve = accounted(given)
    fields: dict[str, Any] = structs.asdict(given) | {"rows": plan.rows}
    settings = TrainingSettings(**fields, epsilon=epsilon, curve=curve, seed=read_seed(seed))
    return TrainingAssignment(name or target.name, target, settings, read_placement(isolate=isolate))


def _checked_target(train: _Train, directory: Directory) -> Target:
    target = Target(train, os.path.abspath(directory or "."))
    if isinstance(train, str) and train.startswith(PREFIX):
        raise InputError("training code must be a Python function, since it is given a torch module")
    if not callable(train):
        target.check()
        return target
    try:
        with contextlib.suppress(ValueError):
            inspect.signature(train).bind("model", "dataset")
    except TypeError as error:
        raise InputError(f"the training code must be train(model, dataset): {error}") from None
    return target


def run_training(assignment: TrainingAssignment, waiting: Callable[[], None] = lambda: None) -> TrainingRecord:
    """`waiting` is called now and then while it runs."""
    began = time.monotonic()
    settings = assignment.settings
    plan = Plan(settings.rows, settings.sampling_rate, settings.steps)
    # To a worker, the probe's dataset is a column of row numbers.
    domain = domain_of(Settings(epsilon=0.0, adjacency=Adjacency.ADD_REMOVE, rows=[0, plan.rows], seed=0))
    setup = Setup(assignment.target, domain, settings.call_timeout)
    with contextlib.closing(Pool(setup, assignment.placement)) as pool:
        ((_, reply, _),) = pool.run(iter([TrainingRun(plan, settings.seed)]), waiting=waiting)
    if reply.bad_input:
        raise InputError(reply.bad_input)
    if reply.failure:
        return assignment.not_run(Verdict.ERROR, f"The audit could not go on: {reply.failure}.")
    fields = conclusion_of(reply.results[0], plan, settings)
    return assignment.record(**fields, calls=1, seconds=round(time.monotonic() - began, 3))
