"""Scenario files: reading them, changing their keys, and finding the files that they name."""

from dynhedge.studies._scenario._files import (
    BUILT_IN,
    FileName,
    file_of,
    in_data_folder,
    kept_in,
    remembered,
    uses_data_folder,
)
from dynhedge.studies._scenario._keys import plain
from dynhedge.studies._scenario._scenario import (
    Scenario,
    blank_scenario,
    checked_against,
    content_of,
    in_file_of,
    inputs_of,
    is_built_in,
    named_files,
    portable,
    scenario_in,
    with_content,
    write_starter,
)
from dynhedge.studies._scenario._text import IN_FORCE, RESOLVED_BY, parse_value
