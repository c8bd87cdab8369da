"""The MQTT bridge: events into the log and changes out of it, at least once each way."""
