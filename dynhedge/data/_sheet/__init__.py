"""A sheet of cells, and what its cells say: numbers, headings and dates as people write them."""

from dynhedge.data._sheet._choosing import no_such_column, picked, the_only
from dynhedge.data._sheet._dates import (
    ORDERS,
    DateCell,
    Readings,
    one_date,
    order_in_doubt,
    possible_orders,
    readings,
    sure_dates,
)
from dynhedge.data._sheet._headings import (
    TITLE_ROWS,
    holds_numbers,
    is_prose,
    is_total,
    labels_and_title,
    title_of,
)
from dynhedge.data._sheet._numbers import (
    MISSING,
    decimal_mark,
    is_number,
    is_percentage,
    number_in,
    read_numbers,
)
from dynhedge.data._sheet._rows import (
    BLANKS,
    Cell,
    Exact,
    NoTable,
    Row,
    Several,
    Sheet,
    Uncalculated,
    cleaned,
    drop_trailing_empties,
    listing,
    text_of,
)
from dynhedge.data._sheet._told_layout import as_told
from dynhedge.data._sheet._words import first_stated, normalised, unmarked
