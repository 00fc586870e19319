package redis

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"manifold/broker/internal/engine"
	"manifold/config"
	"manifold/internal/authority"
)

// poolSize gives each partition's writer a connection, and as many again to queries.
const poolSize = 2 * engine.Partitions

// The library's logger is global, and repeats what it returns as errors, which the broker logs.
func init() { goredis.SetLogger(silent{}) }

type silent struct{}

func (silent) Printf(context.Context, string, ...any) {}

// newClient builds the client for the URL's scheme. The broker does the retrying, so the library does none.
// It follows no redirect either, as a Cluster client retries in the same loop: see failed.
func newClient(target *config.Redis, timeout time.Duration) (goredis.UniversalClient, error) {
	address, err := url.Parse(target.URL)
	if err != nil {
		return nil, errors.New("redis.url is not a URL") // The parser's own error would quote the password.
	}
	scheme, topology, _ := strings.Cut(address.Scheme, "+")
	address.Scheme = scheme

	options := &goredis.UniversalOptions{
		Protocol: 2, DisableIdentity: true, PoolSize: poolSize,
		MaxRetries: -1, MaxRedirects: -1, DialerRetries: 1, ContextTimeoutEnabled: true,
		DialTimeout: timeout, ReadTimeout: timeout, WriteTimeout: timeout, PoolTimeout: timeout,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if err := readAddress(options, topology, address.String()); err != nil {
		return nil, fmt.Errorf("redis.url: %w", err)
	}
	if scheme == "rediss" {
		if options.TLSConfig, err = tlsConfig(target.CAFile); err != nil {
			return nil, err
		}
	}
	return goredis.NewUniversalClient(options), nil
}

func readAddress(options *goredis.UniversalOptions, topology, address string) error {
	switch topology {
	case "cluster":
		parsed, err := goredis.ParseClusterURL(address)
		if err != nil {
			return err
		}
		options.IsClusterMode = true
		options.Addrs, options.Username, options.Password = parsed.Addrs, parsed.Username, parsed.Password
	case "sentinel":
		parsed, err := goredis.ParseFailoverURL(address)
		if err != nil {
			return err
		}
		if parsed.MasterName == "" {
			return errors.New("a Sentinel URL needs ?master_name=")
		}
		options.Addrs, options.MasterName, options.DB = parsed.SentinelAddrs, parsed.MasterName, parsed.DB
		options.SentinelUsername, options.SentinelPassword = parsed.SentinelUsername, parsed.SentinelPassword
		options.Username, options.Password = parsed.Username, parsed.Password
	default:
		parsed, err := goredis.ParseURL(address)
		if err != nil {
			return err
		}
		options.Addrs, options.DB = []string{parsed.Addr}, parsed.DB
		options.Username, options.Password = parsed.Username, parsed.Password
	}
	return nil
}

// tlsConfig names no server, so that each server of a Cluster or a Sentinel set is checked by its own name.
func tlsConfig(caFile string) (*tls.Config, error) {
	settings := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile == "" {
		return settings, nil
	}
	var err error
	if settings.RootCAs, err = authority.Read("redis.ca_file", caFile); err != nil {
		return nil, err
	}
	return settings, nil
}
