"""What the options, and the files that they name, add to the events of the main file.

`agents_file` and `pairs` read those files. `apply_rules` then writes the rules into the events, and
`starting` the earlier holders of `--from`.
"""
