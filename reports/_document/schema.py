"""Derives report.schema.json from the records: python -m dpwitness.reports._document.schema"""

import json
from importlib.resources import files
from pathlib import Path

import msgspec

from dpwitness.audits._internal import AuditRecord, MechanismRecord, TrainingRecord
from dpwitness.verify._internal import StepRecord

from .document import FORMAT, Header
from .entry import Remarks
from .releases import EstimateRecord, PlanRecord

FILE = Path(str(files("dpwitness.reports").joinpath("report.schema.json")))


def schema_text() -> str:
    kinds = [Remarks, MechanismRecord, AuditRecord, TrainingRecord, StepRecord, PlanRecord, EstimateRecord, Header]
    (remarks, of_a_mechanism, of_outputs, *others, _), definitions = msgspec.json.schema_components(kinds)
    recorded = {"allOf": [of_outputs, {"properties": {"target": {"type": "null"}}}]}
    report = definitions.pop(Header.__name__)
    report["title"] = f"dpwitness report, format {FORMAT}"
    report["properties"]["results"]["items"] = {"allOf": [remarks, {"anyOf": [of_a_mechanism, recorded, *others]}]}
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **report, "$defs": definitions}
    return json.dumps(schema, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    FILE.write_text(schema_text(), encoding="utf-8")
