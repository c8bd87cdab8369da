"""Events from files as people save them, and CSV and workbooks that are safe to open.

`source` gives a file's lines, and `forms` tells what kind of file it is. JSON goes through
`json_events`, and a cluster's listing through `clusters`. CSV and `workbooks` become a `grid` of
cells, which `tables` turns into events. `side_files` then adds what the options say to either kind.

Whatever spoils one event only is passed on for the engine to reject. Whatever leaves the file's
meaning in doubt is a `BadInput` that names the line.
"""

from streamfair.errors import BadInput
from streamfair.files.forms import read_events
from streamfair.files.options import ReadOptions
from streamfair.files.writing import write_csv, write_workbook

__all__ = ["BadInput", "ReadOptions", "read_events", "write_csv", "write_workbook"]
