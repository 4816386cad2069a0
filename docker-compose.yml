# Run deploy/make-secrets once, then `docker compose up --detach`. docs/deployment.md has the rest.

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 5
  start_period: 60s

# Any other PULSEGATE_* setting goes here.
x-settings: &settings
  PULSEGATE_BROKER: mqtt://gateway:${MQTT_GATEWAY_PASSWORD:?run deploy/make-secrets}@mosquitto:1883
  PULSEGATE_DATABASE: postgresql://pulsegate:${POSTGRES_PASSWORD:?run deploy/make-secrets}@postgres:5432/postgres
  PULSEGATE_DATA_DIR: /data
  PULSEGATE_HOST: 0.0.0.0
  PULSEGATE_PORT: "8750"

x-role: &role
  <<: *confined
  build: .
  user: "65534:65534"
  environment: *settings
  volumes: ["data:/data"]
  tmpfs: [/tmp]
  depends_on:
    mosquitto: { condition: service_healthy }
    postgres: { condition: service_healthy }
  healthcheck:
    <<: *health
    test:
      - CMD
      - python
      - -c
      - |
        import http.client, os
        gateway = http.client.HTTPConnection("127.0.0.1", int(os.environ["PULSEGATE_PORT"]))
        gateway.request("GET", "/healthz")
        raise SystemExit(gateway.getresponse().status != 200)

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    working_dir: /mosquitto/data
    entrypoint: [sh, /mosquitto/config/start]
    environment:
      MQTT_PORT: "1883"
      MQTT_GATEWAY_PASSWORD: ${MQTT_GATEWAY_PASSWORD:?run deploy/make-secrets}
      MQTT_READER_PASSWORD: ${MQTT_READER_PASSWORD:?run deploy/make-secrets}
      MQTT_HOMEASSISTANT_PASSWORD: ${MQTT_HOMEASSISTANT_PASSWORD:?run deploy/make-secrets}
      MQTT_RECORDERS: ${MQTT_RECORDERS:-}
    volumes: ["./deploy/mosquitto:/mosquitto/config:ro", "mosquitto:/mosquitto/data"]
    tmpfs: [/tmp] # mosquitto_passwd works there
    ports: ["${LISTEN_ON:-127.0.0.1}:1883:1883"]
    healthcheck:
      <<: *health
      test:
        - CMD-SHELL
        - mosquitto_sub -h 127.0.0.1 -p "$$MQTT_PORT" -u reader -P "$$MQTT_READER_PASSWORD" -t 'pulsegate/gateways/+/status' -E

  postgres:
    <<: *confined
    image: postgres:15-bookworm
    user: postgres
    environment:
      PGPORT: "5432"
      POSTGRES_USER: pulsegate
      POSTGRES_DB: postgres
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/make-secrets}
    volumes: ["postgres:/var/lib/postgresql/data"]
    tmpfs: [/tmp, "/var/run/postgresql:mode=1777"]
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, --host=127.0.0.1, --username=pulsegate, --dbname=postgres]

  api:
    <<: *role
    command: [pulsegate, serve, --role, api]
    environment:
      <<: *settings
      PULSEGATE_ADMIN_TOKEN: ${PULSEGATE_ADMIN_TOKEN:?run deploy/make-secrets}
    ports: ["${LISTEN_ON:-127.0.0.1}:8750:8750"]

  processors:
    <<: *role
    command: [pulsegate, serve, --role, processors]

  devices:
    <<: *role
    command: [pulsegate, serve, --role, devices]
    # All of /dev is visible so that a sensor can be plugged in later. Only serial ports can be opened:
    # ttyACM (166), ttyUSB (188) and rfcomm (216). Bluetooth LE goes through the host's BlueZ, over D-Bus.
    volumes: ["data:/data", "/dev:/dev", "/run/dbus:/run/dbus:ro"]
    device_cgroup_rules: ["c 166:* rw", "c 188:* rw", "c 216:* rw"]
    group_add: ["${SERIAL_GROUP:-20}"]

volumes:
  data:
  mosquitto:
  postgres:
