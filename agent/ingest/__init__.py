"""From MQTT messages to blocks of samples in the journal."""
