"""The catalog's tables for alerts."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Table

from strainwatch.store.column_types import Double, Json, Text
from strainwatch.store.schema import columns_of, key_column, metadata

# Each rule on each thing it watches, to notice when a rule is new, edited or gone.
watches = Table(
    "watches",
    metadata,
    key_column("rule"),
    key_column("subject"),
    key_column("kind"),
    Column("fingerprint", Text),
)

# The record of alerts and their outbox. `key` and the span tell one occurrence from another.
alerts = Table(
    "alerts",
    metadata,
    key_column("id"),
    *columns_of(Text, "rule subject kind key severity summary delivery_error note"),
    *columns_of(BigInteger, "start_ns end_ns time_ns raised_ns resolved_ns acknowledged_ns"),
    # Where its findings lie within that span, if it gathers several.
    Column("spans", Json),
    *columns_of(Double, "value threshold coverage"),
    *columns_of(Boolean, "is_suspect is_grave has_targets is_delivered is_announced"),
    # Its value when it was last sent or acknowledged, against which it may get worse.
    Column("told_value", Double),
    Index("alerts_by_watch", "rule", "subject", "end_ns"),
)

# When an alert last reached a target, which is known by a digest as its URL is a secret.
deliveries = Table(
    "deliveries",
    metadata,
    key_column("alert_id"),
    key_column("target"),
    Column("sent_ns", BigInteger),
)

# What cannot be made again from the samples.
RECORD_OF_ALERTS = (alerts, deliveries)
