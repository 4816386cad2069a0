// ECG from an AD8232 on an ESP32, over Wi-Fi to Pulsegate's `mqtt` driver: see docs/tutorials/wifi-ecg.md.
// Connect a person only while this runs from a battery, with no USB cable and no charger attached.
// It needs the board package "esp32" 3.1 or later, and the library ArduinoMqttClient.
#include <ArduinoMqttClient.h>
#include <NetworkClientSecure.h>
#include <WiFi.h>
#include <esp_timer.h>

#include <atomic>

#include "settings.h"

#ifndef HELD_S
#define HELD_S 30  // of signal that waits while the network is away; beyond that, the oldest goes
#endif

const uint8_t ECG_PIN = 34;  // it must be on ADC1, because ADC2 does not work while Wi-Fi is on
const uint8_t LO_PLUS_PIN = 32;
const uint8_t LO_MINUS_PIN = 33;

const unsigned RATE_HZ = 250;
const unsigned BATCH_SAMPLES = 50;
const unsigned BATCH_MS = 1000 * BATCH_SAMPLES / RATE_HZ;
const unsigned ANSWER_MS = 5000;
const unsigned FIRST_RETRY_MS = 500, LAST_RETRY_MS = 8000;
const unsigned WIFI_RETRY_MS = 20000;

struct Batch {
  uint32_t seq;
  uint32_t t_ms;  // what millis() was when its first sample was due
  bool leadOff;   // during any of its samples
  uint16_t values[BATCH_SAMPLES];
};

QueueHandle_t waiting;
Batch filling;  // once the timer runs, only the timer touches it
std::atomic<uint32_t> lostBatches{0};

NetworkClient plain;
NetworkClientSecure secure;
MqttClient mqtt(MQTT_TLS ? secure : plain);

// The timer's task calls this. It outranks loop(), so a network call that blocks does not stop the sampling.
void takeSample(void *) {
  static unsigned count = 0;
  filling.values[count] = analogRead(ECG_PIN);
  filling.leadOff |= digitalRead(LO_PLUS_PIN) || digitalRead(LO_MINUS_PIN);
  if (++count < BATCH_SAMPLES) return;
  Batch oldest;
  while (xQueueSend(waiting, &filling, 0) != pdTRUE) {
    if (xQueueReceive(waiting, &oldest, 0) == pdTRUE) lostBatches++;
  }
  count = 0;
  filling.seq++;  // so a lost batch leaves a hole in `seq`, which the gateway reports as a gap
  filling.t_ms += BATCH_MS;
  filling.leadOff = false;
}

bool joinWifi() {
  static uint32_t triedMs = millis();
  if (WiFi.status() == WL_CONNECTED) {
    triedMs = millis();
    return true;
  }
  if (millis() - triedMs > WIFI_RETRY_MS) {  // after some failures the core stops trying by itself
    Serial.printf("Cannot join the Wi-Fi '%s'. Trying again.\n", WIFI_NAME);
    WiFi.disconnect();
    WiFi.begin(WIFI_NAME, WIFI_PASSWORD);
    triedMs = millis();
  }
  return false;
}

bool joinBroker() {
  static unsigned retryMs = FIRST_RETRY_MS;
  if (mqtt.connected()) return true;
  if (mqtt.connect(MQTT_HOST, MQTT_PORT)) {
    Serial.printf("Connected to %s.\n", MQTT_HOST);
    retryMs = FIRST_RETRY_MS;
    return true;
  }
  char cause[120];
  if (mqtt.connectError() == MQTT_BAD_USER_NAME_OR_PASSWORD || mqtt.connectError() == MQTT_NOT_AUTHORIZED) {
    snprintf(cause, sizeof cause, "the token was refused");
  } else if (!MQTT_TLS || secure.lastError(cause, sizeof cause) >= -1) {  // Mbed TLS's own codes are lower
    snprintf(cause, sizeof cause, "no answer");
  }
  Serial.printf("Cannot connect to %s: %s.\n", MQTT_HOST, cause);
  delay(retryMs);
  if (retryMs < LAST_RETRY_MS) retryMs *= 2;
  return false;
}

// True once the broker has acknowledged it. The gateway ignores a batch that comes twice.
bool publish(const Batch &batch) {
  char text[128 + 6 * BATCH_SAMPLES];
  size_t size = snprintf(text, sizeof text,
                         "{\"signal\":\"ecg\",\"seq\":%lu,\"t_ms\":%lu,\"rate\":%u,\"lead_off\":%s,\"values\":[",
                         (unsigned long)batch.seq, (unsigned long)batch.t_ms, RATE_HZ,
                         batch.leadOff ? "true" : "false");
  for (unsigned at = 0; at < BATCH_SAMPLES; at++) {
    const char *after = at + 1 < BATCH_SAMPLES ? "," : "]}";
    size += snprintf(text + size, sizeof text - size, "%u%s", (unsigned)batch.values[at], after);
  }
  // With its size given, a message may be longer than the library's buffer of 256 bytes.
  return mqtt.beginMessage(MQTT_TOPIC, (unsigned long)size, false, 1, false) &&
         mqtt.write((const uint8_t *)text, size) == size && mqtt.endMessage();
}

void reportLosses() {
  static uint32_t reported = 0;
  const uint32_t lost = lostBatches;
  if (lost != reported) Serial.printf("Lost %lu samples since the start.\n", (unsigned long)lost * BATCH_SAMPLES);
  reported = lost;
}

void setup() {
  Serial.begin(115200);
  while (!WIFI_NAME[0] || !MQTT_HOST[0] || (MQTT_TLS && !MQTT_CERTIFICATE[0])) {
    Serial.printf("Fill in settings.h: it needs the Wi-Fi's name, the host and the certificate.\n");
    delay(5000);
  }
  pinMode(LO_PLUS_PIN, INPUT_PULLDOWN);
  pinMode(LO_MINUS_PIN, INPUT_PULLDOWN);
  analogRead(ECG_PIN);  // the first reading sets the ADC up, which is too slow for the timer

  WiFi.mode(WIFI_STA);
  WiFi.begin(WIFI_NAME, WIFI_PASSWORD);
  secure.setCACert(MQTT_CERTIFICATE);
  secure.setHandshakeTimeout(15);
  mqtt.setId(MQTT_USER);
  mqtt.setUsernamePassword(MQTT_USER, MQTT_PASSWORD);
  mqtt.setConnectionTimeout(ANSWER_MS);

  waiting = xQueueCreate(1000 * HELD_S / BATCH_MS, sizeof(Batch));
  esp_timer_create_args_t sampling = {};
  sampling.callback = takeSample;
  sampling.name = "ecg";
  esp_timer_handle_t timer;
  ESP_ERROR_CHECK(esp_timer_create(&sampling, &timer));
  filling.t_ms = millis() + 1000 / RATE_HZ;
  ESP_ERROR_CHECK(esp_timer_start_periodic(timer, 1000000 / RATE_HZ));
}

void loop() {
  static Batch batch;
  static bool unsent = false;
  if (!joinWifi()) {
    mqtt.stop();
    delay(100);
    return;
  }
  if (!joinBroker()) return;
  if (unsent && uint32_t(millis() - batch.t_ms) > 1000 * HELD_S + 2 * BATCH_MS) {
    unsent = false;  // those that followed it are gone, and alone it is of no use
    lostBatches++;
  }
  unsent = unsent || xQueueReceive(waiting, &batch, pdMS_TO_TICKS(BATCH_MS)) == pdTRUE;
  if (unsent && publish(batch)) unsent = false;
  if (unsent) mqtt.stop();
  mqtt.poll();
  reportLosses();
}
