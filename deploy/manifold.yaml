# One node of the cluster in docker-compose.yml. Every node gets this same file, and takes its
# addresses and secrets from the environment.
listen: ${NODE_LISTEN}
admin:
  listen: ${ADMIN_LISTEN}
public_url: ${PUBLIC_URL}
access_keys: ["${ACCESS_KEY}"]
drain: ${DRAIN:-20s}

redis:
  url: ${REDIS_URL}

# Only HAProxy can reach the nodes, from whichever private address it was given.
trusted_proxies: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16, 127.0.0.0/8]

hubs:
  chat:
    azure: {anonymous: false}
    tps: {default: true}
    pusher:
      app_id: "1"
      key: ${PUSHER_KEY:-chat-key}
      secret: ${PUSHER_SECRET}
      client_events: true
    topics:
      - {match: "news.*", public: true}
      - {match: "whispers.{user}", scopes: ["whispers:read"]}
    handlers:
      - url: "${BACKEND_URL}/events/{hub}/{event}"
        system_events: [connect, connected, disconnected]
        user_events: "*"
