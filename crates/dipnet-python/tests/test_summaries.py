"""What every class has, and each one's answers against exact ones."""

import copy
import math
import pickle
import random
from collections import Counter

import numpy as np
import pytest

import dipnet

RANDOM = random.Random(1)
STREAM = [int(RANDOM.paretovariate(0.7)) % 10_000 for _ in range(20_000)]
COUNTS = Counter(STREAM)

EMPTY = [
    dipnet.HyperLogLog.with_error(0.02),
    dipnet.Kmv.with_error(0.1),
    dipnet.MinHash.with_hashes(64),
    dipnet.CountMin.with_error(0.01, 0.01),
    dipnet.CountSketch.with_error(0.1, 0.01),
    dipnet.MisraGries.with_error(0.01),
    dipnet.SpaceSaving.with_error(0.01),
    dipnet.DdSketch.with_error(0.01),
    dipnet.Kll.with_error(0.05, 0.001),
    dipnet.Bloom.with_rate(1000, 0.01),
    dipnet.BlockedBloom.with_rate(1000, 0.01),
    dipnet.ScalableBloom.with_rate(10, 0.01),
    dipnet.Cuckoo.with_rate(1000, 0.01),
    dipnet.Reservoir(50),
    dipnet.WeightedReservoir(50),
    dipnet.Dgim.with_error(100, 0.1),
    dipnet.LshIndex.with_threshold(0.5, 0.9, 64),
]


def each(method="to_bytes"):
    having = [empty for empty in EMPTY if hasattr(empty, method)]
    return pytest.mark.parametrize("empty", having, ids=lambda it: type(it).__name__)


def signature(items):
    minhash = dipnet.MinHash.with_hashes(64)
    minhash.update_batch(items)
    return minhash


def items_for(summary):
    return [n % 2 for n in STREAM] if isinstance(summary, dipnet.Dgim) else STREAM


def filled(empty, items=None):
    summary = copy.copy(empty)
    if isinstance(summary, dipnet.Cuckoo):
        summary.insert_batch(range(400))
    elif isinstance(summary, dipnet.LshIndex):
        summary.insert("a", signature(STREAM))
    else:
        summary.update_batch(items_for(summary) if items is None else items)
    return summary


def test_every_summary_is_tested():
    classes = {getattr(dipnet, name) for name in dipnet.__all__}
    assert {it for it in classes if hasattr(it, "to_bytes")} == set(map(type, EMPTY))


@each()
@pytest.mark.parametrize("is_empty", [True, False])
def test_a_summary_goes_on_alike_after_bytes_pickle_or_a_copy(empty, is_empty):
    summary = empty if is_empty else filled(empty)
    saved = summary.to_bytes()
    copies = [type(empty).from_bytes(form(saved)) for form in (bytes, bytearray, memoryview)]
    copies += [pickle.loads(pickle.dumps(summary)), copy.deepcopy(summary)]
    more = [n % 2 if isinstance(empty, dipnet.Dgim) else -n for n in STREAM[:2000]]
    for again in copies:
        assert again is not summary
        assert again == summary
        assert filled(again, more).to_bytes() == filled(summary, more).to_bytes() != saved


@each()
def test_damaged_and_foreign_bytes_are_refused(empty):
    saved = filled(empty).to_bytes()
    other = next(it for it in EMPTY if type(it) is not type(empty)).to_bytes()
    for data, kind in [(b"", "Damaged"), (saved[:-1], "Damaged"), (other, "WrongType")]:
        with pytest.raises(dipnet.Error) as caught:
            type(empty).from_bytes(data)
        assert caught.value.kind == kind
    assert pickle.loads(pickle.dumps(caught.value)).kind == "WrongType"


@each()
def test_a_summary_describes_itself(empty):
    kind = type(empty)
    assert repr(empty).startswith(f"{kind.__name__}(")
    assert "=" in repr(empty)
    assert ".." not in repr(empty)
    assert filled(empty).memory_bytes() >= empty.memory_bytes() > 0
    assert kind.__doc__
    assert all(getattr(kind, name).__doc__ for name in dir(kind) if not name.startswith("_"))


@each("update")
def test_a_batch_equals_a_loop(empty):
    looped = copy.copy(empty)
    for item in [None, *items_for(empty)]:
        looped.update(item)
    assert looped == filled(empty) == filled(empty, np.array(items_for(empty)))


@each("update_weighted")
def test_a_weighted_batch_equals_a_loop(empty):
    items, weights = [*items_for(empty)[:500], None, 1], [*range(1, 501), 5, None]
    looped, batched = copy.copy(empty), copy.copy(empty)
    for item, weight in zip(items, weights, strict=True):
        looped.update_weighted(item, weight)
    assert batched.update_batch(items, weights) == 2
    assert batched == looped != empty


@each("merge")
def test_parts_merge_and_an_empty_one_merges_with_any(empty):
    whole, halves = filled(empty), [STREAM[:9000], STREAM[9000:]]
    merged = copy.copy(empty)
    for part in [filled(empty.fresh(number), half) for number, half in enumerate(halves)]:
        merged.merge(part)
    merged.merge(empty.fresh(2))
    if hasattr(empty, "key_type"):
        assert merged.total() == len(STREAM)
    else:
        assert merged == whole


@each("merge")
def test_a_summary_can_be_merged_with_itself_unless_it_draws_coins(empty):
    summary, expected = filled(empty), filled(empty)
    if isinstance(empty, dipnet.Kll | dipnet.Reservoir | dipnet.WeightedReservoir):
        with pytest.raises(dipnet.Error, match="seed"):
            summary.merge(summary)
    else:
        summary.merge(summary)
        expected.merge(filled(empty))
    assert summary == expected


@pytest.mark.parametrize("empty", EMPTY[:11], ids=lambda it: type(it).__name__)
def test_clear_empties(empty):
    summary = filled(empty)
    summary.clear()
    assert summary.total() == 0 if hasattr(empty, "total") else summary == empty


def test_a_refused_merge_changes_nothing():
    text, ints = filled(EMPTY[5], ["a"]), filled(EMPTY[5], [1])
    for ours, theirs, why in [
        (dipnet.HyperLogLog.with_error(0.1), dipnet.HyperLogLog.with_error(0.1, seed=1), "seed"),
        (text, ints, "text in one and i64"),
        (dipnet.Reservoir(5), filled(dipnet.Reservoir(6, seed=1)), "size"),
    ]:
        before = ours.to_bytes()
        with pytest.raises(dipnet.Error, match=why) as caught:
            ours.merge(theirs)
        assert (caught.value.kind, ours.to_bytes()) == ("Incompatible", before)
    with pytest.raises(TypeError):
        text.merge(EMPTY[0])


def test_bad_parameters_are_named():
    with pytest.raises(ValueError, match="epsilon") as caught:
        dipnet.CountMin.with_error(2.0, 0.01)
    assert caught.value.kind == "InvalidParameter"
    with pytest.raises(dipnet.Error):
        dipnet.Bloom.with_shape(2**63, 3)
    with pytest.raises(ValueError, match="key_type"):
        dipnet.Reservoir(5, key_type="int")


def test_a_secret_is_neither_saved_nor_pickled():
    secret = bytes(range(16))
    sketch = filled(dipnet.HyperLogLog.with_error(0.1, dipnet.Seed.secret(secret)))
    assert dipnet.HyperLogLog.from_bytes_with_secret(sketch.to_bytes(), secret) == sketch
    assert copy.deepcopy(sketch) == sketch
    with pytest.raises(dipnet.Error, match="secret"):
        dipnet.HyperLogLog.from_bytes(sketch.to_bytes())
    for unpicklable in sketch, sketch.seed():
        with pytest.raises(TypeError, match="secret"):
            pickle.dumps(unpicklable)
    derived = dipnet.Seed(5).derive(1)
    assert pickle.loads(pickle.dumps(derived)) == derived != dipnet.Seed(5) == 5


def test_an_estimate():
    answer = filled(EMPTY[0], range(50_000)).distinct()
    assert answer.lower < answer.value == int(answer) < answer.upper
    assert (50_000 in answer, answer.contains(answer.upper + 1)) == (True, False)
    assert (answer.confidence, answer.is_exact) == (0.99, False)
    assert str(answer) == f"{answer.value} in [{answer.lower}, {answer.upper}] (about 99% sure)"
    assert f"{answer:,}".startswith(f"{answer.value:,} in [{answer.lower:,}, ")
    assert {pickle.loads(pickle.dumps(answer))} == {answer}
    exact = filled(EMPTY[5], ["a"]).frequency("a")
    assert (str(exact), exact.confidence, exact.is_exact) == ("1", 1.0, True)


@each("distinct")
def test_distinct_counts(empty):
    assert len(COUNTS) in filled(empty).distinct()


@each("frequency")
def test_frequencies(empty):
    summary = filled(empty)
    assert summary.total() == len(STREAM)
    assert all(COUNTS[key] in summary.frequency(key) for key in range(-1, 50))
    assert 0 in empty.frequency("a")


@each("top")
def test_top_keys(empty):
    summary = filled(empty)
    assert [row.key for row in summary.top(3)] == [key for key, _ in COUNTS.most_common(3)]
    assert all(COUNTS[key] in frequency for key, frequency in summary.iter())
    assert pickle.loads(pickle.dumps(summary.top(1))) == summary.top(1)
    heavy = {key for key, count in COUNTS.items() if count >= 0.05 * len(STREAM)}
    assert heavy <= {row.key for row in summary.heavy_hitters(0.05)}
    assert (empty.top(3), empty.key_type()) == ([], None)


@each("quantile")
def test_quantiles(empty):
    summary, ordered = filled(empty, [*STREAM, math.nan]), sorted(STREAM)
    for q in 0.1, 0.5, 0.99:
        assert ordered[math.ceil(q * len(ordered)) - 1] in summary.quantile(q)
    assert sum(n <= 10 for n in STREAM) in summary.rank(10)
    assert (summary.min(), summary.max(), summary.ignored()) == (ordered[0], ordered[-1], 1)
    assert empty.quantile(0.5) is None
    with pytest.raises(dipnet.Error, match="q"):
        summary.quantile(50)


@each("contains")
def test_filters(empty):
    present = range(400)
    summary = filled(empty, present)
    assert all(key in summary for key in present)
    probes = [None if key % 7 == 0 else key for key in range(5000)]
    found = summary.contains_batch(probes)
    assert found == [summary.contains(key) for key in probes]
    assert sum(found[400:]) < 100


def test_a_cuckoo_filter_removes_and_says_where_it_filled_up():
    cuckoo = dipnet.Cuckoo.with_rate(100, 0.001)
    cuckoo.insert("a")
    assert (cuckoo.remove("a"), "a" in cuckoo, len(cuckoo)) == (True, False, 0)
    with pytest.raises(dipnet.Error) as caught:
        cuckoo.insert_batch(np.arange(5000, dtype="int32"))
    assert f"the {len(cuckoo)} items before" in str(caught.value)
    assert all(cuckoo.contains_batch(range(len(cuckoo))))


def test_sets_are_compared():
    a, b = (filled(dipnet.Kmv.with_capacity(512), range(n, n + 9000)) for n in (0, 6000))
    overlap = dipnet.Overlap.of([a, b])
    assert 3000 in overlap.intersection()
    assert 15_000 in overlap.union()
    assert 0.2 in overlap.jaccard()
    assert 6000 in a.difference(b)
    assert 0.2 in signature(range(9000)).jaccard(signature(range(6000, 15_000)))
    index = copy.copy(EMPTY[-1])
    for start in 0, 1000, 2000:
        index.insert(start, signature(range(start, start + 100)))
    assert (len(index), index.candidates(signature(range(1005, 1100)))) == (3, [1000])


def test_samples():
    reservoir = filled(dipnet.Reservoir.new(200, seed=3), range(10_000))
    assert len(set(reservoir.sample())) == 200
    assert 2500 in reservoir.count_where(lambda n: n % 4 == 0 and reservoir.total())
    with pytest.raises(ZeroDivisionError):
        reservoir.count_where(lambda n: n / 0)
    weighted = dipnet.WeightedReservoir(1)
    weighted.update_batch(["light", "heavy", "void"], [1e-9, 1e9, -1])
    assert (weighted.sample(), weighted.ignored()) == ([("heavy", 1e9)], 1)


def test_a_window_counts_recent_ones():
    bits = [n % 2 == 1 for n in STREAM]
    window = filled(dipnet.Dgim.with_error(1000, 0.1), np.array(bits))
    assert sum(bits[-1000:]) in window.count()
    assert sum(bits[-100:]) in window.count_last(100)
    window.update_weighted_at(window.now() + 5000, True, 3)
    assert window.count().value == 3


@pytest.mark.parametrize(
    ("items", "key_type"),
    [
        (["é", ""], "text"),
        ([b"\xff", b""], "bytes"),
        ([-1, 2**63 - 1], "i64"),
        ([1, 2**64 - 1], "u64"),
        ([1, 2.5], "f64"),
        ([True, False], "bool"),
    ],
)
def test_held_keys_come_back_as_they_went_in(items, key_type):
    for empty in dipnet.MisraGries.with_capacity(9), dipnet.Reservoir(9):
        summary = type(empty).from_bytes(filled(empty, items).to_bytes())
        held = summary.sample() if hasattr(summary, "sample") else dict(summary.iter())
        assert (sorted(held), summary.key_type()) == (sorted(items), key_type)
        assert {type(key) for key in held} == {type(items[-1])}


def test_counted_floats_have_one_zero_and_one_nan():
    summary = filled(dipnet.SpaceSaving.with_capacity(9), [0.0, -0.0, math.nan, -math.nan, 0])
    assert [row.frequency.value for row in summary.top(9)] == [3, 2]


def test_nan_among_text_keys_is_called_a_missing_value():
    with pytest.raises(TypeError, match="None for a missing value"):
        dipnet.MisraGries.with_capacity(8).update_batch(["a", float("nan")])


def test_kll_holds_ints_as_floats_and_never_rounds_them():
    sketch = dipnet.Kll.with_capacity(200)
    sketch.update(2)
    sketch.update(2.5)
    with pytest.raises(OverflowError, match='key_type="i64"'):
        sketch.update(2**60 + 1)
    assert filled(dipnet.Kll.with_capacity(200, key_type="i64"), [2**60 + 1]).max() == 2**60 + 1
    assert filled(dipnet.Kll.with_capacity(200), ["b", "c", "a"]).quantile(0.5).value == "b"
