"""Everything that touches the world: MQTT, files, the clock, the command line."""
