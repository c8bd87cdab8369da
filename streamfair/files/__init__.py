"""Events from files as people save them, and CSV and workbooks that are safe to open.

`source` gives a file's bytes and `text` their lines; `forms` tells JSON from a table. JSON goes
through `documents` or straight on, and `addressing` applies the options to it. A table's cells come
from `grid` or `workbook`; `sheet` finds its header, `layout` its form, and `tables` its events,
with `numbers` and `scores` reading the values. `ruling` and `seeding` then write the options'
rules and holders into either kind, from the side files that `roster` and `pairs` read.

Whatever spoils one event only is passed on for the engine to reject. Whatever leaves the file's
meaning in doubt is a `BadInput` that names the line.
"""

from streamfair.errors import BadInput
from streamfair.files.forms import read_events
from streamfair.files.options import ReadOptions
from streamfair.files.spreadsheet import write_csv
from streamfair.files.workbook_output import write_workbook

__all__ = ["BadInput", "ReadOptions", "read_events", "write_csv", "write_workbook"]
