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
    # The figures and causes that were last told, against which it may get worse.
    Column("told", Json),
    # The summary before it got worse, and the later alert that has taken over its findings.
    *columns_of(Text, "was followed_by"),
    # The times of the findings that rest on part of the data, until all of it can be read.
    Column("provisional_times", Json),
    # Its state has ended, and not all who were told of it know that yet.
    Column("needs_all_clear", Boolean),
    Index("alerts_by_watch", "rule", "subject", "end_ns"),
)

# When an alert last reached a recipient, which is known by a digest as its URL is a secret.
deliveries = Table(
    "deliveries",
    metadata,
    key_column("alert_id"),
    key_column("target"),
    Column("sent_ns", BigInteger),
    # Whether that message said that it no longer holds.
    Column("is_over", Boolean),
    # The attempts that have failed since, and the last one's time, error and URL.
    *columns_of(BigInteger, "failures failed_ns"),
    *columns_of(Text, "error url_digest"),
)

# What cannot be made again from the samples.
RECORD_OF_ALERTS = (alerts, deliveries)
