// Runs the sketch in real time. Its argument is a file of 16-bit counts for the ADC.
// Each line on standard input sets two flags: whether the Wi-Fi is in range, and whether an electrode is off.
#include <condition_variable>
#include <csignal>
#include <cstdarg>
#include <deque>
#include <mutex>
#include <string>
#include <thread>

#include "Arduino.h"
#include "esp_timer.h"

using namespace std::chrono;

void setup();
void loop();

std::atomic<bool> wifiInRange{true};
HardwareSerial Serial;
static std::atomic<bool> electrodeOff{false};
static const auto booted = steady_clock::now();
static FILE *counts;

unsigned long millis() { return duration_cast<milliseconds>(steady_clock::now() - booted).count(); }
void delay(uint32_t ms) { std::this_thread::sleep_for(milliseconds(ms)); }
void pinMode(uint8_t, uint8_t) {}
int digitalRead(uint8_t pin) { return pin == 33 && electrodeOff; }

uint16_t analogRead(uint8_t pin) {
  uint16_t count;
  if (pin < 32 || pin > 39 || fread(&count, sizeof count, 1, counts) != 1) exit(1);  // ADC1 alone works
  return count;
}

size_t HardwareSerial::printf(const char *format, ...) {
  va_list values;
  va_start(values, format);
  const int size = vprintf(format, values);
  va_end(values);
  fflush(stdout);
  return size;
}

struct QueueDefinition {
  unsigned length, itemSize;
  std::deque<std::string> items = {};
  std::mutex lock = {};
  std::condition_variable filled = {};
};

QueueHandle_t xQueueCreate(unsigned length, unsigned itemSize) { return new QueueDefinition{length, itemSize}; }

int xQueueSend(QueueHandle_t queue, const void *item, uint32_t) {
  std::lock_guard held(queue->lock);
  if (queue->items.size() == queue->length) return 0;
  queue->items.emplace_back((const char *)item, queue->itemSize);
  queue->filled.notify_one();
  return pdTRUE;
}

int xQueueReceive(QueueHandle_t queue, void *item, uint32_t ms) {
  std::unique_lock held(queue->lock);
  if (!queue->filled.wait_for(held, milliseconds(ms), [&] { return !queue->items.empty(); })) return 0;
  memcpy(item, queue->items.front().data(), queue->itemSize);
  queue->items.pop_front();
  return pdTRUE;
}

struct esp_timer : esp_timer_create_args_t {};

esp_err_t esp_timer_create(const esp_timer_create_args_t *args, esp_timer_handle_t *handle) {
  *handle = new esp_timer{*args};
  return 0;
}

esp_err_t esp_timer_start_periodic(esp_timer_handle_t timer, uint64_t period_us) {
  std::thread([=, due = steady_clock::now()]() mutable {
    while (true) {
      std::this_thread::sleep_until(due += microseconds(period_us));
      timer->callback(timer->arg);
    }
  }).detach();
  return 0;
}

int main(int, char **arguments) {
  signal(SIGPIPE, SIG_IGN);
  counts = fopen(arguments[1], "rb");
  std::thread([] {
    for (int inRange, off; scanf("%d %d", &inRange, &off) == 2;) wifiInRange = inRange, electrodeOff = off;
    _Exit(0);
  }).detach();
  setup();
  while (true) loop();
}
