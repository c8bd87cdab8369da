"""From a table's cells to events.

`sheet` finds the header, `layout` tells the table's form from its `headings`, and `table` makes the
events, with `cells` reading the values. The other modules each read one form.
"""
