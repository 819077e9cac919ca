"""Compares the package with its `api.txt`, to which DIPNET_BLESS=1 adds what is new."""

import inspect
import os
import re
from pathlib import Path

import pytest

import dipnet
from dipnet import _engine

LISTING = Path(__file__).parent.parent / "api.txt"
PROTOCOLS = re.compile("__(arrow_c_stream|contains|copy|float|getitem|int|iter|len)__")


def parameters(name, function):
    """A line for each parameter, so that an optional one can be added and no line changes."""
    yield f"{name}()"
    found = [it for it in inspect.signature(function).parameters.values() if it.name != "self"]
    for place, it in enumerate(found, 1):
        where = place if it.kind <= it.POSITIONAL_OR_KEYWORD else "keyword"
        yield f"{name} {where}: {it.name}{'' if it.default is it.empty else ', optional'}"


def listing():
    yield from parameters("spark.summarise", dipnet.spark.summarise)
    for name, options in ("query", _engine.QueryOptions), ("describe", _engine.DescribeOptions):
        yield from (f"{name} keyword: {keyword}, optional" for keyword in options.__annotations__)
    for name in dipnet.__all__:
        item = getattr(dipnet, name)
        if inspect.isfunction(item):
            yield from parameters(name, item)
        elif inspect.isclass(item):
            yield f"class {name}({item.__base__.__name__})"
            yield from parameters(name, item) if item.__text_signature__ else []
            for member in sorted(vars(item)):
                value = getattr(item, member)
                if PROTOCOLS.fullmatch(member) or not (member.startswith("_") or callable(value)):
                    yield f"{name}.{member}"
                elif not member.startswith("_"):
                    yield from parameters(f"{name}.{member}", value)


def test_the_api_is_as_listed():
    kept, current = LISTING.read_text().splitlines(), list(listing())
    assert set(kept) - set(current) == set(), "what is listed is kept for good"
    if os.environ.get("DIPNET_BLESS"):
        LISTING.write_text("\n".join(current) + "\n")
    else:
        assert set(current) - set(kept) == set(), "DIPNET_BLESS=1 lists what is new"


def test_every_listed_keyword_is_taken(tmp_path):
    """A value that no keyword takes shows that its name was known."""
    for function, arguments, options in [
        (dipnet.query, ["SELECT 1 FROM s", tmp_path], _engine.QueryOptions),
        (dipnet.describe, [tmp_path], _engine.DescribeOptions),
    ]:
        for keyword in options.__annotations__:
            with pytest.raises(TypeError, match=f"^{keyword}="):
                function(*arguments, **{keyword: [1j]})
