"""Finding the control loops of a recording, with nothing named.

    channels -> relations between them -> roles -> evidence of feedback -> the real fit

Known layouts skip the middle three. `search.py` has the outline.
"""

# The options that say how a recording is read, and not what is fitted.
READING = ("time", "dt", "time_unit", "clock", "stamp", "decimal", "encoding", "msg_path")
