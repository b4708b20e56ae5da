"""Reading and writing whole tables as a release does: with their values as stored, and their labels."""

import pandas as pd

from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.writing import write_outgoing


def read_stored(source):
    return pd.DataFrame(dict(source.stored_columns(source.columns)), copy=False)


def write_labelled(path, frame, labels=None):
    """Return the writer's notes."""
    return write_outgoing(path, Outgoing.of(frame, labels))
