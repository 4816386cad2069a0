// The calls of ArduinoMqttClient that the sketch makes. As there, endMessage() waits for the PUBACK at QoS 1.
#pragma once
#include "NetworkClientSecure.h"

#define MQTT_CONNECTION_REFUSED -2
#define MQTT_CONNECTION_TIMEOUT -1
#define MQTT_BAD_USER_NAME_OR_PASSWORD 4
#define MQTT_NOT_AUTHORIZED 5

class MqttClient {
 public:
  MqttClient(NetworkClient &client) : client(client) {}
  void setId(const char *text) { id = text; }
  void setUsernamePassword(const char *name, const char *secret) { login = field(name) + field(secret); }
  void setConnectionTimeout(unsigned long ms) { timeoutMs = ms; }
  int connectError() const { return error; }
  uint8_t connected() { return client.connected(); }
  void stop() { client.stop(); }
  void poll() {}

  int connect(const char *host, uint16_t port = 1883) {
    error = MQTT_CONNECTION_REFUSED;
    if (!client.connect(host, port)) return 0;
    const std::string body = field("MQTT") + "\x04\xc2" + word(60) + field(id) + login;
    const std::string reply = begin(0x10, body, 0) ? answer() : "";
    error = reply.size() == 4 && reply[0] == 0x20 ? reply[3] : MQTT_CONNECTION_TIMEOUT;
    if (error) stop();
    return !error;
  }
  int beginMessage(const char *topic, unsigned long size, bool retain = false, uint8_t qos = 0, bool dup = false) {
    packetId = qos ? word(sent++ % 65535 + 1) : "";
    return begin(0x30 | dup << 3 | qos << 1 | retain, field(topic) + packetId, size);
  }
  size_t write(const uint8_t *bytes, size_t size) { return client.write(bytes, size); }
  int endMessage() { return packetId.empty() || answer() == "\x40\x02" + packetId; }

 private:
  static std::string word(size_t value) { return {char(value >> 8), char(value)}; }
  static std::string field(const std::string &text) { return word(text.size()) + text; }

  bool begin(uint8_t kind, const std::string &start, size_t further) {
    std::string packet(1, kind);
    for (size_t left = start.size() + further; left; left >>= 7) packet += char(left % 128 | (left > 127) << 7);
    packet += start;
    return write((const uint8_t *)packet.data(), packet.size()) == packet.size();
  }
  std::string answer() {
    uint8_t bytes[4];
    const int size = client.receive(bytes, sizeof bytes, timeoutMs);
    return std::string((char *)bytes, size > 0 ? size : 0);
  }

  NetworkClient &client;
  std::string id, login, packetId;
  unsigned long timeoutMs = 30000, sent = 0;
  int error = 0;
};
