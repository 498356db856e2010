"""Text, a workbook, the SOA's XML or a pandas frame as one kind of sheet; and plain tables."""

from dynhedge.data._sources._columns import Columns, read_columns
from dynhedge.data._sources._opening import Source, name_of, read_sheet
from dynhedge.data._sources._outcomes import counts_up, read_outcomes
