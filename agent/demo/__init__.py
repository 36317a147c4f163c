"""The demonstration: a simulated tower, sent over MQTT to the real daemon."""
