"""The gate's saved witnesses. Each is a report of its own, so `dpwitness replay` reads it too."""

import hashlib
import json
import os
from pathlib import Path

from msgspec import structs

from dpwitness.audits._internal import USER_ROWS_NOTE, MechanismRecord, Settings, StoredTarget, Witness
from dpwitness.estimators import InputError
from dpwitness.reports._document.entry import Entry, Kind
from dpwitness.reports._io.files import file_stem
from dpwitness.reports._io.targets import portable_name, relative_path
from dpwitness.reports._report import Report, document_of

# Enough that two pairs of one audit never share a file.
_DIGITS_OF_THE_DIGEST = 12


def load(folder: Path, home: Path) -> dict[str, list[Witness]]:
    """By the portable name of the audit that found them. `home` is the configuration's directory."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".json")
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"cannot read the saved witnesses in {folder}: {error.strerror}") from None
    saved: dict[str, list[Witness]] = {}
    for path in paths:
        for entry in document_of(Report.load(path)).of_kind(Kind.AUDIT):
            witness = entry.record.witness
            if witness and witness.first is not None:
                saved.setdefault(portable_name(entry.record.name, home), []).append(witness)
    return saved


def save(folder: Path, audit: MechanismRecord, witness: Witness) -> None:
    """One file for each pair, which is never rewritten. It is committed, so it names no place outside the checkout."""
    home = Path(audit.target.directory)
    name = portable_name(audit.name, home)
    pair = sorted(json.dumps(side) for side in (witness.first, witness.second))
    digest = hashlib.sha256(json.dumps([name, pair]).encode()).hexdigest()[:_DIGITS_OF_THE_DIGEST]
    path = folder / f"{file_stem(name)}-{digest}.json"
    if os.path.exists(path):
        return
    target = StoredTarget(portable_name(audit.target.name, home), relative_path(home, folder), audit.target.sha256)
    # The other notes may quote a mechanism's exceptions, with any paths in them.
    notes = [USER_ROWS_NOTE] * audit.holds_user_rows
    settings = _portable(audit.settings, home)
    portable = structs.replace(audit, name=name, target=target, notes=notes, settings=settings, claim=settings.claim)
    # A trace quotes source and exceptions, and names files anywhere. A witness by trace holds its own bound.
    portable = structs.replace(portable, trace=None)
    Report.of([Entry(portable)], directory=home).write(json=path)


def _portable(settings: Settings, home: Path) -> Settings:
    for key in ("tradeoff", "accountant"):
        if (curve := getattr(settings, key)) and curve.name:
            name = portable_name(curve.name, home)
            source = name if key == "tradeoff" else curve.source
            return structs.replace(settings, **{key: structs.replace(curve, name=name, source=source)})
    return settings
