// This file holds secrets once you have filled it in, so keep it out of version control.
const char WIFI_NAME[] = "";
const char WIFI_PASSWORD[] = "";

// Replace the lines below with those that `pulsegate pair --driver mqtt` prints.
const char MQTT_HOST[] = "";
const int MQTT_PORT = 8883;
const bool MQTT_TLS = true;
const char MQTT_USER[] = "";
const char MQTT_PASSWORD[] = "";
const char MQTT_TOPIC[] = "";
const char MQTT_CERTIFICATE[] = "";
