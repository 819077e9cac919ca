"""Writes the files in this folder. It needs pyarrow, duckdb and polars."""

import base64
import bz2
import datetime as dt
import decimal
import lzma
import uuid

import duckdb
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as encryption

# One table, as each program saves it.
table = duckdb.sql("""
    SELECT TIMESTAMP '2025-01-29 00:00:00' + to_seconds(i * 97) AS t,
        'user' || (i * i % 23) AS name,
        ['plain', 'a, b', 'say "hi"', 'Grüße aus Köln'][1 + i * 7 % 11 % 4] AS note,
        (i * 37 % 101 - 10)::INT AS n,
        (i * 53 % 400) / 8 + (i % 5 = 0)::INT / 3 AS v,
        (i * 29 % 1000 / 100)::DECIMAL(9, 2) AS price,
        i % 3 = 0 AS ok
    FROM range(120) AS rows(i)""")
table.write_csv("table.csv")
duckdb.sql("""COPY (SELECT * REPLACE (price::TEXT AS price) FROM "table") TO 'table.jsonl'""")
table.write_parquet("table-duckdb.parquet")
duckdb.sql("""COPY "table" TO 'table-duckdb-v2.parquet' (PARQUET_VERSION V2, COMPRESSION gzip)""")
arrow = pa.table(table)
polars.from_arrow(arrow).write_parquet("table-polars.parquet", row_group_size=70)
small = dict(store_schema=False, write_statistics=False, data_page_size=200, write_batch_size=11)
# The dictionaries fill up, and the pages after that are plain.
pq.write_table(
    arrow,
    "table-pyarrow.parquet",
    compression="lz4",
    dictionary_pagesize_limit=60,
    write_page_checksum=True,
    **small,
)
encodings = dict(
    t="DELTA_BINARY_PACKED",
    name="DELTA_BYTE_ARRAY",
    note="DELTA_LENGTH_BYTE_ARRAY",
    v="BYTE_STREAM_SPLIT",
    price="DELTA_BYTE_ARRAY",
    ok="RLE",
)
pq.write_table(
    arrow,
    "table-pyarrow-v2.parquet",
    compression="brotli",
    data_page_version="2.0",
    use_dictionary=False,
    column_encoding=encodings,
    **small,
)

# A value of each type, and then a null.
noon = dt.datetime(2025, 1, 29, 12, 0, 0, 250000)
types = {
    "u32": (2**32 - 1, pa.uint32()),
    "u64": (2**64 - 1, pa.uint64()),
    "i8": (-128, pa.int8()),
    "f16": (-1.5, pa.float16()),
    "f32": (0.1, pa.float32()),
    "f64": (5.0, pa.float64()),
    "long": (decimal.Decimal("-12345678901234567890.120"), pa.decimal128(38, 3)),
    "day": (noon.date(), pa.date32()),
    "clock": (noon.time(), pa.time32("ms")),
    "local": (noon, pa.timestamp("ns")),
    "utc": (noon, pa.timestamp("ms", "UTC")),
    "id": (uuid.UUID(int=1).bytes, pa.uuid()),
    "empty": ("", pa.string()),
    "a": ({"b": {"c": 1}, "x.y": "z"}, None),
    "tags": (["x"], None),
    "labels": ([("k", "v")], pa.map_(pa.string(), pa.string())),
    "huge": (1, pa.decimal256(50, 0)),
}
types = pa.table({name: pa.array([value, None], kind) for name, (value, kind) in types.items()})
pq.write_table(types, "types.parquet", **small)


class Keys(encryption.KmsClient):
    def wrap_key(self, key, _):
        return base64.b64encode(key)


for name, is_plain in [("encrypted.parquet", False), ("encrypted-column.parquet", True)]:
    settings = encryption.EncryptionConfiguration(
        "f", column_keys={"c": ["name"]}, plaintext_footer=is_plain
    )
    keys = encryption.CryptoFactory(lambda _: Keys())
    keys = keys.file_encryption_properties(encryption.KmsConnectionConfig(), settings)
    pq.write_table(arrow.select(["name", "n"])[:2], name, encryption_properties=keys, **small)

# What the fuzzer starts from.
for extension, compress in [
    ("xz", lambda text: lzma.compress(text, preset=0)),
    ("bz2", bz2.compress),
]:
    with open(f"fuzz-lines.{extension}", "wb") as file:
        file.write(compress(b"5 a b c\n" * 9) + compress(b"6 d e f\n"))
rows = pa.table(
    {"t": [noon, None, noon], "k": ["a b", None, "a c"], "a": [{"b": 1.5}, {"b": None}, None]}
)
pq.write_table(rows, "fuzz-dictionary.parquet", compression="none", **small)
pq.write_table(
    rows, "fuzz-snappy.parquet", use_dictionary=False, use_deprecated_int96_timestamps=True, **small
)
pq.write_table(
    rows,
    "fuzz-delta.parquet",
    compression="none",
    data_page_version="2.0",
    use_dictionary=False,
    column_encoding={
        "t": "DELTA_BINARY_PACKED",
        "k": "DELTA_BYTE_ARRAY",
        "a.b": "BYTE_STREAM_SPLIT",
    },
    **small,
)
