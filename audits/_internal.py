"""What `reports` may use beyond `__all__`: the typed records, and audits that take and return them."""

from ._blackbox.run import run_audit
from ._evidence.alpha import AlphaBudget
from ._evidence.canaries import Canaries, Ends, Outlook
from ._evidence.histogram import Histogram
from ._evidence.partition import PartitionLook
from ._evidence.record import USER_ROWS_NOTE, AuditRecord, Basis, MechanismRecord, TrainingRecord, read_record
from ._evidence.trace import BillLine, Excerpt, LeadKind, SourceLine, Trace, TraceLead
from ._evidence.traced import ASSUMPTIONS
from ._evidence.verdict import Reading, Verdict, reading_of
from ._evidence.witness import CurvePoint, Witness
from ._execution.pool import Placement
from ._model.columns import ColumnKind, Declaration
from ._model.guarantees import Guarantee, SimpleGuarantee
from ._model.ranges import range_words
from ._model.rounding import ALL_DIGITS, lower_bound, rounded, written
from ._model.settings import CLAIM_KEYS, DEFAULT_CALLS, DEFAULT_CONFIDENCE, ClaimSettings, Confidence, Settings
from ._model.stored_events import StoredCondition, read_event
from ._model.stored_target import StoredTarget
from ._model.training import EachStep, TrainingKeywords, TrainingSettings
from ._options import Options, assignment_of, checked_seed, read_options, read_placement
from ._session.assignment import Assignment
from ._session.session import Standing
from ._stored import replay_record, resume_record
from ._training import TrainingAssignment, run_training, training_assignment

__all__ = [
    "ALL_DIGITS",
    "ASSUMPTIONS",
    "CLAIM_KEYS",
    "DEFAULT_CALLS",
    "DEFAULT_CONFIDENCE",
    "USER_ROWS_NOTE",
    "AlphaBudget",
    "Assignment",
    "AuditRecord",
    "Basis",
    "BillLine",
    "Canaries",
    "ClaimSettings",
    "ColumnKind",
    "Confidence",
    "CurvePoint",
    "Declaration",
    "EachStep",
    "Ends",
    "Excerpt",
    "Guarantee",
    "Histogram",
    "LeadKind",
    "MechanismRecord",
    "Options",
    "Outlook",
    "PartitionLook",
    "Placement",
    "Reading",
    "Settings",
    "SimpleGuarantee",
    "SourceLine",
    "Standing",
    "StoredCondition",
    "StoredTarget",
    "Trace",
    "TraceLead",
    "TrainingAssignment",
    "TrainingKeywords",
    "TrainingRecord",
    "TrainingSettings",
    "Verdict",
    "Witness",
    "assignment_of",
    "checked_seed",
    "lower_bound",
    "range_words",
    "read_event",
    "read_options",
    "read_placement",
    "read_record",
    "reading_of",
    "replay_record",
    "resume_record",
    "rounded",
    "run_audit",
    "run_training",
    "training_assignment",
    "written",
]
