"""What calls say that they did, and what a database holds."""

import dataclasses
import datetime
from dataclasses import dataclass
from typing import Any, TypeVar

Report = TypeVar("Report")

TIME_FIELDS = {"oldest", "newest", "since", "cutoff", "last_checkpoint"}


@dataclass(frozen=True, slots=True)
class Written:
    """What a write of events did."""

    new: int
    """The events that now count."""
    duplicates: int
    """The events that had been written before, and were left out."""


@dataclass(frozen=True, slots=True)
class ImportReport:
    """What an import did. Rows that an earlier import took are in none of its counts."""

    events: int
    """The events that were added."""
    duplicates: int
    """The rows that were left out as repeats."""
    skipped: int
    """The rows that `skip_bad` left out."""
    signals: dict[str, int]
    """The rows of each signal, duplicates included."""
    oldest: datetime.datetime | None
    """The time of the oldest row."""
    newest: datetime.datetime | None
    """The time of the newest row."""
    roles: list[str]
    """Which columns were taken for what, such as `entity from sku`."""


@dataclass(frozen=True, slots=True)
class PutReport:
    """What a put of a file or a frame did."""

    records: int
    """The records that were put: one for each entity."""
    versions: int
    """The versions of them that were put, if the rows have times."""
    inserted: int
    """The records that were new."""
    replaced: int
    """The records that took the place of different ones."""
    skipped: int
    """The rows that `skip_bad` left out."""


@dataclass(frozen=True, slots=True)
class EraseReport:
    """What an erasure did."""

    erased: int
    """How many of the entities there were."""
    mentions: str | None
    """A condition in SQL for the events of others that still name them in a field, if any do."""


@dataclass(frozen=True, slots=True)
class SignalStats:
    """One signal's part of `Stats`."""

    events: int
    """Every event that it has had, expired ones too."""
    oldest: datetime.datetime | None
    """The time of its oldest event."""
    newest: datetime.datetime | None
    """The time of its newest event."""
    stored_series: int
    """Its series in the store."""
    resident_series: int
    """Its series in memory."""
    since: datetime.datetime | None
    """For a derived signal that lacks earlier events, the time from which it counts."""
    left_out: dict[str, int] | None
    """For a derived signal, the events that it has left out, by cause."""


@dataclass(frozen=True, slots=True)
class TierStats:
    """One tier's part of `Stats`."""

    keep: str
    """How long it is kept, such as `7d` or `forever`."""
    cutoff: datetime.datetime | None
    """The earliest time that it answers for, once retention has set one."""
    events: int
    """The events that went into its files, derived ones too."""
    bytes: int
    """The disk that it takes up."""
    partitions: int
    """The partitions that it is in."""


@dataclass(frozen=True, slots=True)
class Stats:
    """What a database holds. Figures about the store are as of the last checkpoint."""

    signals: dict[str, SignalStats]
    """Each signal, by name."""
    tiers: dict[str, TierStats]
    """The tiers `raw`, `hourly` and `daily`."""
    records: int
    """The records that exist now."""
    ledger_bytes: int
    """The memory that series take up, which is what `memory_budget` limits."""
    record_bytes: int
    """The memory of the records' fields that features and keys use."""
    state_bytes: int
    """The disk that is taken up by all but the tiers and the log."""
    log_bytes: int
    """What has been logged since the last checkpoint began."""
    checkpoints: int
    """How many checkpoints have ever been taken."""
    last_checkpoint: datetime.datetime | None
    """When the last was taken."""
    failure: str | None
    """Why writes have stopped, if they have."""


def build(report: type[Report], values: dict[str, Any]) -> Report:
    """Make a report of the JSON that the native module gives."""
    arguments = {}
    for field in dataclasses.fields(report):  # type: ignore[arg-type]
        value = values[field.name]
        if field.name in TIME_FIELDS and value is not None:
            value = datetime.datetime.fromisoformat(value)
        arguments[field.name] = value
    return report(**arguments)


def import_report(values: dict[str, Any]) -> ImportReport:
    """Make the report of an import."""
    signals = {signal["name"]: signal["rows"] for signal in values["signals"]}
    span = values["span"] or {"start": None, "end": None}
    reshaped = {"signals": signals, "oldest": span["start"], "newest": span["end"]}
    return build(ImportReport, values | reshaped)


def stats(values: dict[str, Any]) -> Stats:
    """Make a database's stats."""
    signals = {signal["name"]: build(SignalStats, signal) for signal in values["signals"]}
    tiers = {tier["tier"]: build(TierStats, tier) for tier in values["tiers"]}
    return build(Stats, values | {"signals": signals, "tiers": tiers})
