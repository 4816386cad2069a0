"""The embedded MQTT broker and its codec."""
