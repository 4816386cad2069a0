"""Makes sensors and users appear in Home Assistant, by MQTT discovery."""
