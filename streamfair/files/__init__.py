"""Events from files as people save them, and CSV and workbooks that are safe to open.

`source` gives a file's lines, and `forms` tells JSON from a table. JSON goes through `json_events`.
A table's cells come from `grid` or `workbook`; `sheet` finds its header, `layout` its form, and
`tables` its events, with `numbers` and `cells` reading the values. `apply_rules` and `starting`
then write the options' rules and holders into either kind, from the tables that `side_files` reads.
`preflib` and `listings` read other tools' forms, and `plans` writes what a cluster takes back.

Whatever spoils one event only is passed on for the engine to reject. Whatever leaves the file's
meaning in doubt is a `BadInput` that names the line.
"""

from streamfair.errors import BadInput
from streamfair.files.csv_output import write_csv
from streamfair.files.forms import read_events
from streamfair.files.options import ReadOptions
from streamfair.files.workbook_output import write_workbook

__all__ = ["BadInput", "ReadOptions", "read_events", "write_csv", "write_workbook"]
