"""The wording and the places of the checks' messages."""

import numpy as np
import pytest

import dynhedge as dh
from dynhedge._base import arrays
from dynhedge._base.schema import Schema, validated


def test_a_schema_expects_an_integer():
    class Keys(Schema):
        paths: int

    with pytest.raises(dh.InputError, match="paths: expected an integer"):
        validated(Keys, {"paths": "many"})


@pytest.mark.parametrize(("values", "place"), [(np.nan, "p"), ([1, np.inf], "p[1]")])
def test_a_number_that_is_not_finite_has_an_index_only_in_an_array(values, place):
    with pytest.raises(dh.InputError) as refusal:
        arrays.array(values, "p", dimensions=(0, 1))
    assert refusal.value.place == place
