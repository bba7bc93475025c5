"""Read the group level's tables of scores back, a row at a time."""

TELLING_ENTITIES = {
    "acquisition": "acq",
    "processing": "proc",
    "recording": "recording",
    "datatype": "datatype",
}
"""The columns that a table has where its task alone does not say which runs a row is of."""
Row = dict[str, str]
