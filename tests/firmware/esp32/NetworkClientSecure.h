// The core's TCP and TLS clients. Mbed TLS judges the certificates, as it does on the chip.
#pragma once
#include <arpa/inet.h>
#include <mbedtls/ctr_drbg.h>
#include <mbedtls/entropy.h>
#include <mbedtls/error.h>
#include <mbedtls/net_sockets.h>
#include <mbedtls/ssl.h>

#include <string>

#include "Arduino.h"

class NetworkClient {
 public:
  NetworkClient() { mbedtls_net_init(&net); }
  virtual int connect(const char *host, uint16_t port) {
    error = mbedtls_net_connect(&net, host, std::to_string(port).c_str(), MBEDTLS_NET_PROTO_TCP);
    return !error;
  }
  virtual void stop() { mbedtls_net_free(&net); }
  uint8_t connected() { return net.fd >= 0; }
  // Out of range, bytes go nowhere and nothing says so.
  size_t write(const uint8_t *bytes, size_t size) { return !wifiInRange || send(bytes, size) == int(size) ? size : 0; }
  virtual int receive(uint8_t *bytes, size_t size, uint32_t ms) { return mbedtls_net_recv_timeout(&net, bytes, size, ms); }

 protected:
  virtual int send(const uint8_t *bytes, size_t size) { return mbedtls_net_send(&net, bytes, size); }
  mbedtls_net_context net;
  int error = 0;
};

class NetworkClientSecure : public NetworkClient {
 public:
  NetworkClientSecure() {
    mbedtls_entropy_init(&entropy);
    mbedtls_ctr_drbg_init(&random);
    mbedtls_ctr_drbg_seed(&random, mbedtls_entropy_func, &entropy, nullptr, 0);
  }
  void setCACert(const char *rootCA) { pem = rootCA; }
  void setHandshakeTimeout(unsigned long seconds) { handshakeMs = 1000 * seconds; }
  int lastError(char *text, const size_t size) {
    mbedtls_strerror(error, text, size);
    return error;
  }
  int connect(const char *host, uint16_t port) override {
    stop();
    if ((error = mbedtls_x509_crt_parse(&root, (const uint8_t *)pem, strlen(pem) + 1))) return 0;
    if (!NetworkClient::connect(host, port)) return 0;
    mbedtls_ssl_config_defaults(&config, MBEDTLS_SSL_IS_CLIENT, MBEDTLS_SSL_TRANSPORT_STREAM, 0);
    mbedtls_ssl_conf_authmode(&config, MBEDTLS_SSL_VERIFY_REQUIRED);
    mbedtls_ssl_conf_ca_chain(&config, &root, nullptr);
    mbedtls_ssl_conf_verify(&config, matchAddress, (void *)host);
    mbedtls_ssl_conf_rng(&config, mbedtls_ctr_drbg_random, &random);
    mbedtls_ssl_conf_read_timeout(&config, handshakeMs);
    mbedtls_ssl_setup(&tls, &config);
    mbedtls_ssl_set_hostname(&tls, host);
    mbedtls_ssl_set_bio(&tls, &net, mbedtls_net_send, nullptr, mbedtls_net_recv_timeout);
    if ((error = mbedtls_ssl_handshake(&tls))) stop();
    return !error;
  }
  void stop() override {
    NetworkClient::stop();
    mbedtls_ssl_free(&tls);
    mbedtls_ssl_config_free(&config);
    mbedtls_x509_crt_free(&root);
  }
  int receive(uint8_t *bytes, size_t size, uint32_t ms) override {
    mbedtls_ssl_conf_read_timeout(&config, ms);
    return mbedtls_ssl_read(&tls, bytes, size);
  }

 private:
  int send(const uint8_t *bytes, size_t size) override { return mbedtls_ssl_write(&tls, bytes, size); }

  // The chip's Mbed TLS 3.6 matches an IP address with the certificate's. Debian's 2.28 needs this for it.
  static int matchAddress(void *host, mbedtls_x509_crt *certificate, int depth, uint32_t *flags) {
    in_addr address;
    if (depth || inet_pton(AF_INET, (const char *)host, &address) != 1) return 0;
    for (auto *name = &certificate->subject_alt_names; name; name = name->next) {
      if (name->buf.tag == 0x87 && name->buf.len == 4 && !memcmp(name->buf.p, &address, 4)) {
        *flags &= ~MBEDTLS_X509_BADCERT_CN_MISMATCH;
      }
    }
    return 0;
  }

  const char *pem = "";
  uint32_t handshakeMs = 120000;
  mbedtls_entropy_context entropy;
  mbedtls_ctr_drbg_context random;
  mbedtls_ssl_context tls = {};
  mbedtls_ssl_config config = {};
  mbedtls_x509_crt root = {};
};
