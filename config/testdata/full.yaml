listen: 127.0.0.1:8080
public_url: https://rt.example.com/realtime/
admin: {listen: "127.0.0.1:9601"}
access_keys: ["${PRIMARY_KEY:-primary-key-of-thirty-two-letters}", "${SECONDARY_KEY:-}"]
drain: 15s
trusted_proxies: [10.1.2.3/8, "::ffff:192.0.2.1"]
limits:
  max_message_bytes: 64KiB
redis:
  url: redis://user:hunter2@127.0.0.1:6379/2
hubs:
  Chat:
    azure:
    tps: {max_topics: 50, validate_url: "https://id.example.com/validate?key=hunter2"}
    pusher:
      app_id: "007"
      key: app-key
      secret: ${PUSHER_SECRET:-hunter2}
      extra_keys: [{key: old-key, secret: old-hunter2}]
      client_events: true
      webhooks: [{url: "https://hunter2@app.example.com/pusher?hunter2"}]
    topics:
      - {match: "café.*", public: true}
      - {match: "whispers.{user}", scopes: ["whispers:read"], client_ids: [web]}
    handlers:
      - url: https://app.example.com/events/{hub}/{event}?code=hunter2
        system_events: [connect, connected, disconnected]
        user_events: "*"
