# docker compose -f deploy/compose.yaml up --build
# The actuator's log gives the dashboard's token; open http://127.0.0.1:8712/#TOKEN
name: fadeloop

x-image: &image
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *image
  volumes: ["keys:/data/keys:ro"]
  depends_on: { keys: { condition: service_completed_successfully } }

services:
  keys:
    <<: *image
    command: keys
    volumes: ["keys:/data/keys"]
  controller:
    <<: *node
    command: node controller containers.toml
    restart: unless-stopped
  emulator:
    <<: *node
    command: node emulator containers.toml
    restart: unless-stopped
  actuator:
    <<: *node
    command: node actuator containers.toml --duration inf --dashboard-address 0.0.0.0:8712
    ports: ["127.0.0.1:8712:8712"]
    volumes: ["keys:/data/keys:ro", "runs:/data/runs"]
    restart: "no"

volumes:
  keys:
  runs:
