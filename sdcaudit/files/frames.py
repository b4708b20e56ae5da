"""Data for the functions that take a DataFrame or the path of a file alike."""

from os import PathLike

import pandas as pd

from sdcaudit.files.source import open_source


def as_frame(data: "pd.DataFrame | str | PathLike[str]") -> pd.DataFrame:
    """Return a DataFrame as it is, and read a file whole."""
    return data if isinstance(data, pd.DataFrame) else open_source(data).read()
