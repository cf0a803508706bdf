"""Proof results for a report, with the curves of the test that the built-in proofs are about."""

import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from dpwitness.estimators import plan_mean
from dpwitness.verify import StepResult
from dpwitness.verify._leak import PublishedTest

from ._files import PathLike, write_atomically


def labelled(steps: Sequence[StepResult], proof: str) -> list[dict[str, Any]]:
    return [step.to_dict() | {"proof": proof} for step in steps]


def pass_curves(rows: int = 19_600, epsilon: float = 1, delta: float = 1e-6, outlier_threshold: float = 10) -> dict[str, Any]:
    setting: dict[str, Any] = {"rows": rows, "epsilon": epsilon, "delta": delta, "outlier_threshold": outlier_threshold}
    test = PublishedTest("mean", Fraction(epsilon), Fraction(delta))
    published = [float(test.passes(score)) for score in range(test.k + 1)]
    return setting | {"published": published, "repaired": plan_mean(columns=1, **setting).pass_probability}


def file_stem(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:60] or "unnamed"


def export_smtlib(steps: Sequence[StepResult], directory: PathLike) -> None:
    """One file for each query that z3 found unsatisfiable."""
    for position, step in enumerate(steps, 1):
        for part, script in enumerate(step.smtlib, 1):
            write_atomically(Path(directory, f"{position:03}-{file_stem(step.name)}-{part}.smt2"), script)
