"""Values of each SQL type, at the edges of its range where Python allows."""

import datetime as dt
from decimal import Decimal
from uuid import UUID

import scrollql

NAIVE = [
    dt.datetime.fromisoformat(text) for text in ["0001-01-01", "1969-12-31 23:59:59.999999", "9999-12-30 01:02:03"]
]

SAMPLES = {
    "BOOLEAN": [True, False],
    "INT": [0, -(2**63), 2**63 - 1],
    "DOUBLE": [0.1, -0.0, float("inf"), 5e-324],
    "DECIMAL": [Decimal("1.50"), Decimal("-0.0000000001"), Decimal(9999999999999999999999999999)],
    "DECIMAL(10,2)": [Decimal("0.00"), Decimal("-12345678.90"), Decimal("0.05")],
    "TEXT": ["", "a\0b'\"\\", "żółw 🐢", "x" * 3000],
    "BLOB": [b"", b"\0\xff"],
    "DATE": [dt.date.min, dt.date(1969, 12, 31), dt.date(2024, 2, 29), dt.date.max],
    "TIME": [dt.time.min, dt.time.max],
    "TIMESTAMP": NAIVE,
    "TIMESTAMPTZ": [moment.replace(tzinfo=dt.UTC) for moment in NAIVE],
    "INTERVAL": [dt.timedelta(0), dt.timedelta(microseconds=-1), dt.timedelta.max, scrollql.Interval(-1, 2, 3)],
    "UUID": [UUID(int=0), UUID(int=2**128 - 2)],
    "JSON": [{"a": [1, 2.5, None, True], "b": {"c": "é\n"}}, [], [2**70, 1.0]],
}
