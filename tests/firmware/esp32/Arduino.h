// The parts of the ESP32's Arduino core and of FreeRTOS that the sketch uses, for the host's compiler.
#pragma once
#include <atomic>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#define INPUT_PULLDOWN 0x09
unsigned long millis();
void delay(uint32_t ms);
void pinMode(uint8_t pin, uint8_t mode);
int digitalRead(uint8_t pin);
uint16_t analogRead(uint8_t pin);

struct HardwareSerial {
  void begin(unsigned long) {}
  size_t printf(const char *format, ...) __attribute__((format(printf, 2, 3)));
};
extern HardwareSerial Serial;

typedef struct QueueDefinition *QueueHandle_t;
#define pdTRUE 1
#define pdMS_TO_TICKS(ms) (ms)
QueueHandle_t xQueueCreate(unsigned length, unsigned itemSize);
int xQueueSend(QueueHandle_t queue, const void *item, uint32_t ticksToWait);
int xQueueReceive(QueueHandle_t queue, void *item, uint32_t ticksToWait);

extern std::atomic<bool> wifiInRange;  // the test's, and no part of the core
