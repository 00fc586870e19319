# HAProxy, two Manifold nodes, Redis, and an example backend that prints the events it gets.
#
#   export ACCESS_KEY=$(openssl rand -hex 32) PUSHER_SECRET=$(openssl rand -hex 16) REDIS_PASSWORD=$(openssl rand -hex 16)
#   docker compose up --build
#
# Clients and publishers use http://localhost:8080. The console is at http://localhost:9601.
name: manifold

x-open-files: &open-files
  nofile: {soft: 65536, hard: 65536}

x-node: &node
  build: .
  restart: unless-stopped
  depends_on:
    redis: {condition: service_healthy}
  environment:
    NODE_LISTEN: 0.0.0.0:8080
    ADMIN_LISTEN: 0.0.0.0:9601
    PUBLIC_URL: ${PUBLIC_URL:-http://localhost:8080}
    BACKEND_URL: http://backend:3000
    REDIS_URL: redis://:${REDIS_PASSWORD:?set it to a random string of letters and digits}@redis:6379
    ACCESS_KEY: ${ACCESS_KEY:?set it to 32 or more random characters}
    PUSHER_SECRET: ${PUSHER_SECRET:?set it to a random string}
  volumes:
    - ./deploy/manifold.yaml:/etc/manifold/manifold.yaml:ro
  ulimits: *open-files
  # Longer than drain, so that every client is told before the node is killed.
  stop_grace_period: 30s

services:
  haproxy:
    image: haproxy:2.8-alpine
    restart: unless-stopped
    depends_on: [node1, node2]
    environment:
      PROXY_LISTEN: ":8080"
      NODE_1: node1:8080
      NODE_2: node2:8080
      RESOLVER: 127.0.0.11:53 # Docker's own
    volumes:
      - ./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    ulimits: *open-files
    ports:
      - 127.0.0.1:8080:8080

  node1:
    <<: *node
    ports:
      - 127.0.0.1:9601:9601

  node2: *node

  redis:
    image: redis:7-alpine
    restart: unless-stopped
    # Redis holds a minute of messages and the state of open connections: nothing worth a disk.
    command: [redis-server, --save, "", --maxmemory-policy, noeviction, --requirepass, "${REDIS_PASSWORD:?}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s

  backend:
    build: examples/backend
    restart: unless-stopped
    init: true
    environment:
      HOST: 0.0.0.0
      PORT: "3000"
      PUBLIC_URL: ${PUBLIC_URL:-http://localhost:8080}
      ACCESS_KEY: ${ACCESS_KEY:?}
