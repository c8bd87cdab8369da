"""The daemon: one worker for each partition, and the HTTP server and the MQTT bridge."""
