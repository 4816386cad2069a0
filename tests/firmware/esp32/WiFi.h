#pragma once
#include "Arduino.h"

typedef enum { WL_CONNECTED = 3, WL_DISCONNECTED = 6 } wl_status_t;
typedef enum { WIFI_STA = 1 } wifi_mode_t;

class WiFiClass {
  bool begun = false;

 public:
  bool mode(wifi_mode_t) { return true; }
  wl_status_t begin(const char *, const char * = nullptr) { return begun = true, status(); }
  bool disconnect() { return begun = false, true; }
  wl_status_t status() { return begun && wifiInRange ? WL_CONNECTED : WL_DISCONNECTED; }
};
inline WiFiClass WiFi;
