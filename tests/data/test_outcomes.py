import pytest

import dynhedge as dh
from dynhedge.data import read_outcomes


def test_the_leftmost_column_with_no_heading_is_named(tmp_path):
    file = tmp_path / "outcomes.csv"
    file.write_text("a,b,c,d,e,f,g,,,j\n" + "1,2,3,4,5,6,7,8,9,10\n" * 3)
    with pytest.raises(dh.InputError, match="column 8 has no heading"):
        read_outcomes(file)
