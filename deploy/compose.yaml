# A farm and a render server on one machine. Neither asks for a password, so their ports are
# published on loopback only.
#   docker compose -f deploy/compose.yaml up --detach --scale worker=3

x-farpixel: &farpixel
  image: ${FARPIXEL_IMAGE:-farpixel}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  nats:
    image: ${NATS_IMAGE:-nats:2.15.1}
    restart: unless-stopped
    command: ["--config", "/etc/farm.conf"]
    ports: ["127.0.0.1:${NATS_PORT:-4222}:4222"]
    volumes:
      - ./nats.conf:/etc/farm.conf:ro
      - jobs:/data

  worker:
    <<: *farpixel
    command: ["farm", "worker"]
    depends_on: [nats]
    environment:
      FARPIXEL_NATS: nats://nats:4222
      FARPIXEL_HEALTH_LISTEN: "8081"
      FARPIXEL_HEALTH_URL: http://127.0.0.1:8081/readyz

  server:
    <<: *farpixel
    command: ["serve", "--allow-unauthenticated"]
    ports: ["127.0.0.1:${FARPIXEL_PORT:-50051}:50051"]

volumes:
  jobs:
