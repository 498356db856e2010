"""A calibration as a file. It holds estimates and totals only, and no cell of the data.

Each part of the file has a schema. Its `contents` gives what is written, and its `build` checks
what has been read, and makes the estimates again. The formats are:

    1    Lee-Carter or CBD
    2    adds the keys that other models need: `link`, `indexes` and each `cohort`
    3    adds each population's `cells`, and the pooled model
    4    adds the rates' local shocks, the pooled model's offsets and restlessness, and `funds`
"""

from dynhedge.calibration.saved._calibration import Calibration, calibration_text, contents_of
