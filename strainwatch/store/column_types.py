"""Column types that hold and sort the same in PostgreSQL as in SQLite."""

import json
import math
from typing import Any

import sqlalchemy
from sqlalchemy import TypeDecorator


class _Text(TypeDecorator[str]):
    # By bytes, not by the server's language.
    impl, cache_ok = sqlalchemy.Text(collation="C"), True

    def process_bind_param(self, value: str | None, _: Any) -> str | None:
        # PostgreSQL refuses it, and a refusal may quote it from a broken file.
        return value and value.replace("\0", "\N{REPLACEMENT CHARACTER}")


class _Double(TypeDecorator[float]):
    impl, cache_ok = sqlalchemy.Double, True

    def process_bind_param(self, value: float | None, _: Any) -> float | None:
        # SQLite has neither NaN nor a negative zero.
        return None if value is None or math.isnan(value) else float(value) + 0.0


class _Json(TypeDecorator[Any]):
    # PostgreSQL's own JSON refuses an infinity.
    impl, cache_ok = sqlalchemy.Text, True

    def process_bind_param(self, value: Any, _: Any) -> str | None:
        return None if value is None else json.dumps(value)

    def process_result_value(self, value: str | None, _: Any) -> Any:
        return None if value is None else json.loads(value)


Text = sqlalchemy.Text().with_variant(_Text(), "postgresql")
Double: Any = sqlalchemy.Double().with_variant(_Double(), "postgresql")
Json = sqlalchemy.JSON(none_as_null=True).with_variant(_Json(), "postgresql")
# SQLite numbers rows itself only for a plain INTEGER key.
Serial = sqlalchemy.BigInteger().with_variant(sqlalchemy.Integer, "sqlite")
