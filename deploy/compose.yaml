# Three hospitals and an analyst, on a SIMULATED study of a rare adverse event. From this folder:
#
#   docker compose up                                       each hospital has an inbound port
#   docker compose --profile relay up analyst-outbound      each is on a network of its own, and only dials out
#   docker compose --profile relay down --volumes           removes everything
name: fedglm-demo

x-fedglm: &fedglm
  image: fedglm-demo
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-after-setup: &after-setup
  <<: *fedglm
  depends_on:
    setup: {condition: service_completed_successfully}

x-site: &site
  <<: *after-setup
  command: [fedglm-site, serve, --config, site.toml]
  stop_grace_period: 40s
  healthcheck:
    test: [CMD, fedglm-site, status, --config, site.toml]
    interval: 10s
    timeout: 20s
    start_period: 60s

x-outbound-site: &outbound-site
  <<: *site
  profiles: [relay]
  command: [fedglm-site, serve, --config, outbound.toml]
  depends_on:
    relay: {condition: service_started}

services:
  # The operator and every member at once, which only a demonstration may be. It alone sees all the volumes.
  setup:
    <<: *fedglm
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [sh, /srv/demo/setup.sh, /srv/out]
    network_mode: none
    volumes:
      - north:/srv/out/north
      - south:/srv/out/south
      - west:/srv/out/west
      - analyst:/srv/out/analyst
      - relay:/srv/out/relay

  north: {<<: *site, volumes: ["north:/srv/fedglm:ro", "north-state:/srv/state", "north-witness:/srv/witness"]}
  south: {<<: *site, volumes: ["south:/srv/fedglm:ro", "south-state:/srv/state", "south-witness:/srv/witness"]}
  west: {<<: *site, volumes: ["west:/srv/fedglm:ro", "west-state:/srv/state", "west-witness:/srv/witness"]}

  analyst:
    <<: *fedglm
    command: [sh, /srv/demo/analyse.sh, federation.toml]
    environment: {XDG_STATE_HOME: /tmp}
    volumes: ["analyst:/srv/fedglm:ro"]
    depends_on:
      north: {condition: service_healthy}
      south: {condition: service_healthy}
      west: {condition: service_healthy}

  relay:
    <<: *after-setup
    profiles: [relay]
    command: [fedglm, relay, --config, relay.toml]
    volumes: ["relay:/srv/fedglm:ro", "relay-state:/srv/state"]
    networks: [north, south, west, analyst]

  north-outbound:
    <<: *outbound-site
    volumes: ["north:/srv/fedglm:ro", "north-outbound-state:/srv/state", "north-outbound-witness:/srv/witness"]
    networks: [north]
  south-outbound:
    <<: *outbound-site
    volumes: ["south:/srv/fedglm:ro", "south-outbound-state:/srv/state", "south-outbound-witness:/srv/witness"]
    networks: [south]
  west-outbound:
    <<: *outbound-site
    volumes: ["west:/srv/fedglm:ro", "west-outbound-state:/srv/state", "west-outbound-witness:/srv/witness"]
    networks: [west]

  analyst-outbound:
    <<: *fedglm
    profiles: [relay]
    command: [sh, /srv/demo/analyse.sh, outbound.toml]
    environment: {XDG_STATE_HOME: /tmp}
    volumes: ["analyst:/srv/fedglm:ro"]
    networks: [analyst]
    depends_on:
      north-outbound: {condition: service_healthy}
      south-outbound: {condition: service_healthy}
      west-outbound: {condition: service_healthy}

networks:
  default: {internal: true}
  north: {internal: true}
  south: {internal: true}
  west: {internal: true}
  analyst: {internal: true}

volumes:
  north:
  south:
  west:
  analyst:
  relay:
  relay-state:
  north-state:
  north-witness:
  south-state:
  south-witness:
  west-state:
  west-witness:
  north-outbound-state:
  north-outbound-witness:
  south-outbound-state:
  south-outbound-witness:
  west-outbound-state:
  west-outbound-witness:
