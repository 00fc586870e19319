package config

import "time"

// setDefaults fills a new block before the file is laid over it, so that a zero
// that the file spells out is not mistaken for an absent key.
func setDefaults(block any) {
	switch block := block.(type) {
	case *Config:
		*block = Config{
			Listen:  "127.0.0.1:8080",
			Admin:   Admin{Listen: "127.0.0.1:9601"},
			Log:     Log{Level: "info", Format: "json"},
			Drain:   20 * time.Second,
			History: History{Retention: time.Minute, MaxBytes: 128 * mebibyte},
			Limits: Limits{
				MaxMessageBytes:  mebibyte,
				MaxBacklogBytes:  16 * mebibyte,
				FramesPerSecond:  5000,
				HandshakeTimeout: 10 * time.Second,
			},
			Upstream: Upstream{
				Timeout:       10 * time.Second,
				RetryFor:      5 * time.Minute,
				MaxReplyBytes: mebibyte,
				MaxQueued:     100_000,
			},
		}
	case *TLS:
		*block = TLS{ClientCertificates: "off"}
	case *Redis:
		*block = Redis{Prefix: "manifold", NodeTimeout: 10 * time.Second}
	case *Azure:
		*block = Azure{
			PingInterval:           20 * time.Second,
			RecoveryWindow:         30 * time.Second,
			MaxUnacknowledged:      50_000,
			MaxUnacknowledgedBytes: 16 * mebibyte,
			MaxGroups:              1000,
		}
	case *TPS:
		*block = TPS{
			MaxTopics:     10,
			MaxBacklog:    30,
			ListenTimeout: 15 * time.Second,
			PingTimeout:   5 * time.Minute,
			Revalidate:    time.Hour,
		}
	case *Pusher:
		*block = Pusher{
			AuthorizationTimeout: 30 * time.Second,
			ActivityTimeout:      120 * time.Second,
			PongTimeout:          30 * time.Second,
			CacheTTL:             30 * time.Minute,
			Limits: PusherLimits{
				ChannelNameBytes:      200,
				EventNameBytes:        200,
				EventDataBytes:        10 * kibibyte,
				ChannelsPerPublish:    100,
				BatchEvents:           10,
				PresenceMembers:       100,
				UserDataBytes:         2 * kibibyte,
				UserIDBytes:           128,
				ChannelsPerConnection: 1000,
				ClientEventsPerSecond: 10,
				WatchlistUsers:        100,
			},
		}
	}
}

func withDefaults[Block any]() *Block {
	block := new(Block)
	setDefaults(block)
	return block
}
