"""The HTTP API: it appends events to the log, and serves committed state and changes."""
