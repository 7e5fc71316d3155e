# The whole system on one machine, with emulated repeaters. docs/guides/operations.md shows how to start it.
# Both passwords come from deploy/.env, and neither has a default.

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-voraswap: &voraswap
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  depends_on: [mosquitto]
  environment:
    VORASWAP_BROKER: mqtt://mosquitto:1883
    VORASWAP_PASSWORD: ${BROKER_PASSWORD:?set it in deploy/.env}
  # A folder, as the mount of a single file does not follow an editor that replaces it.
  volumes: ["../examples:/etc/voraswap:ro"]

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2
    user: mosquitto
    environment:
      BROKER_PASSWORD: ${BROKER_PASSWORD:?set it in deploy/.env}
    command:
      - sh
      - -ec
      - |
        umask 077
        printf 'agent:%s\n' "$$BROKER_PASSWORD" > /tmp/passwords
        mosquitto_passwd -U /tmp/passwords
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  agent:
    <<: *voraswap
    command: [run, /etc/voraswap/six-node.toml]
    ports: ["127.0.0.1:8640:8640"]

  emulator:
    <<: *voraswap
    command: [emulate, /etc/voraswap/six-node.toml, --scenario, /etc/voraswap/six-node-scenario.toml]
    # The image's check asks the agent's HTTP server, and the emulator has none.
    healthcheck:
      disable: true

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:11.6.0
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/voraswap.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/voraswap.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/voraswap.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/voraswap.json:ro
      - grafana:/var/lib/grafana

volumes:
  mosquitto:
  prometheus:
  grafana:
