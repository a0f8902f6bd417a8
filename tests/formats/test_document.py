"""The fast JSON parser and writer must agree with Python's own."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from l2o.errors import InputError
from l2o.formats.document import parse, to_text

WORDS = st.text(':"\\aé\ud800', max_size=3)
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-(2**53), 2**53) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=6,
)


@given(VALUES)
def test_any_value_survives(value):
    text = json.dumps({"key": value})
    assert json.dumps(parse(text)) == text
    assert to_text(value).isascii() and json.dumps(json.loads(to_text(value))) == json.dumps(value)


@pytest.mark.parametrize("other", ['"x"', '"12:00"', r'"\u003a"', r'"\u003A"', "NaN"])
def test_a_repeated_key_is_refused_whatever_stands_beside_it(other):
    with pytest.raises(InputError, match="duplicate name: the key 'a'"):
        parse(f'{{"units": {{"a": 1, "b": {other}, "\\u0061": 2}}}}')
