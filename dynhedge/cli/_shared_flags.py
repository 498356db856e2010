"""The flags that several commands have."""

from pathlib import Path

from dynhedge.cli._options import Format, argument, flag

SCENARIO = argument(
    "scenario", str, "A TOML file, or a built-in name such as chapter4.", "SCENARIO"
)
PATHS = flag("paths", int, "Paths to simulate; 0 for exact figures only.")
SEED = flag("seed", int, "The seed of the random numbers.")
THREADS = flag("threads", int, "By default, one for each core.")
SET = flag("changes", list[str], "Change a key, as in parameters.beta=0.", "KEY=VALUE")
DATA = flag("data", Path, "Refit from the raw files here.", "DIR")
OUT = flag("out", Path, "Write tables and figures here.", "DIR")
SCHEDULER = flag("scheduler", str, "Run on the Dask cluster with this scheduler.", "ADDRESS")
FORMAT = flag("form", Format, "How to print the results; xlsx needs --out.", default=Format.TABLE)
FORMATS = flag(
    "formats", str, "Write only some of html, md, csv, tex, png, pdf, json and xlsx.", "A,B"
)
DECIMAL = flag("decimal", str, "The decimal mark.", "point|comma")
SHEET = flag("sheet", str, "A workbook's sheet.", "NAME")
SHEETS = flag("sheet", list[str], "A workbook's sheet. Twice: deaths, then exposures.", "NAME")
COLUMNS = flag(
    "column",
    list[str],
    "A heading, a label such as a country, or a number. Twice: deaths, then exposures.",
    "NAME",
)
LAYOUT = (
    flag("heading_row", int, "The line of the headings; 0 if there are none.", "N"),
    flag("age_column", str, "The ages' heading, or their column's number.", "NAME"),
    flag("year_column", str, "The same for the years.", "NAME"),
)
AS_FOR_RUN = PATHS, SEED, THREADS, SET, DATA
