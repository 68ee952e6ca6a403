# A hub, three hospitals and an analyst, on a SIMULATED study of a rare adverse event. Each member is on a network of its
# own, and only dials the hub. From this folder:
#
#   docker compose up
#   docker compose down --volumes      removes everything
name: fedglm-demo

x-fedglm: &fedglm
  image: fedglm-demo
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-site: &site
  <<: *fedglm
  command: [fedglm-site, serve, --config, site.toml]
  stop_grace_period: 40s
  depends_on:
    hub: {condition: service_healthy}
  healthcheck:
    test: [CMD, fedglm-site, status, --config, site.toml]
    interval: 10s
    timeout: 20s
    start_period: 60s

services:
  # The operator and every member at once, which only a demonstration may be. It alone sees all the volumes.
  setup:
    <<: *fedglm
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [sh, /srv/demo/setup.sh, /srv/out]
    network_mode: none
    volumes:
      - hub:/srv/out/hub
      - north:/srv/out/north
      - south:/srv/out/south
      - west:/srv/out/west
      - analyst:/srv/out/analyst

  hub:
    <<: *fedglm
    command: [fedglm, hub, serve, --dir, /srv/fedglm]
    volumes: ["hub:/srv/fedglm"]
    networks: [north, south, west, analyst]
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, fedglm, hub, status, --dir, /srv/fedglm]
      interval: 10s
      timeout: 20s
      start_period: 60s

  north:
    <<: *site
    volumes: ["north:/srv/fedglm", "north-state:/srv/state", "north-witness:/srv/witness"]
    networks: [north]
  south:
    <<: *site
    volumes: ["south:/srv/fedglm", "south-state:/srv/state", "south-witness:/srv/witness"]
    networks: [south]
  west:
    <<: *site
    volumes: ["west:/srv/fedglm", "west-state:/srv/state", "west-witness:/srv/witness"]
    networks: [west]

  analyst:
    <<: *fedglm
    command: [sh, /srv/demo/analyse.sh, federation.toml]
    environment: {XDG_STATE_HOME: /tmp}
    volumes: ["analyst:/srv/fedglm"]
    networks: [analyst]
    depends_on:
      north: {condition: service_healthy}
      south: {condition: service_healthy}
      west: {condition: service_healthy}

networks:
  north: {internal: true}
  south: {internal: true}
  west: {internal: true}
  analyst: {internal: true}

volumes:
  hub:
  analyst:
  north:
  north-state:
  north-witness:
  south:
  south-state:
  south-witness:
  west:
  west-state:
  west-witness:
