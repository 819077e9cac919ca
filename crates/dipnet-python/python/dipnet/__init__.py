"""Questions about streams too large to store, with a true bound on every answer.

Each summary is a class, such as `HyperLogLog` for distinct counts or `MisraGries` for the most
frequent items. `query` and `describe` read files and tables. `dipnet.spark` builds summaries on
Spark.
"""

from dipnet import spark
from dipnet._dipnet import (
    BlockedBloom,
    Bloom,
    CountMin,
    CountSketch,
    Cuckoo,
    DdSketch,
    Dgim,
    Estimate,
    HyperLogLog,
    Kll,
    Kmv,
    LshIndex,
    MinHash,
    MisraGries,
    Overlap,
    Reservoir,
    Rows,
    ScalableBloom,
    Seed,
    SpaceSaving,
    WeightedReservoir,
)
from dipnet._dipnet import __version__ as __version__
from dipnet._engine import describe, query
from dipnet._types import Error, Notice, Ranked

__all__ = [
    "BlockedBloom",
    "Bloom",
    "CountMin",
    "CountSketch",
    "Cuckoo",
    "DdSketch",
    "Dgim",
    "Error",
    "Estimate",
    "HyperLogLog",
    "Kll",
    "Kmv",
    "LshIndex",
    "MinHash",
    "MisraGries",
    "Notice",
    "Overlap",
    "Ranked",
    "Reservoir",
    "Rows",
    "ScalableBloom",
    "Seed",
    "SpaceSaving",
    "WeightedReservoir",
    "describe",
    "query",
    "spark",
]
