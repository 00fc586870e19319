package redistest

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"testing"

	"manifold/internal/testproc"
)

// masterName is the name under which the sentinels know their primary.
const masterName = "primary"

// Sentinel is a primary and a replica, watched by three sentinels.
type Sentinel struct {
	Primary, Replica *Server
	Sentinels        []*Server
}

// StartSentinel returns once the set is able to fail over. The sentinels share the options'
// certificate, but have a password of their own, which may be empty.
func StartSentinel(t testing.TB, options Options, sentinelPassword string) *Sentinel {
	t.Helper()
	s := &Sentinel{Primary: Start(t, options)}
	port := testproc.Port(s.Primary.Addr)
	s.Replica = s.Primary.startReplica(t)
	watcher := Options{Password: sentinelPassword, Certificate: options.Certificate}.with(
		"sentinel monitor "+masterName+" 127.0.0.1 "+port+" 2",
		"sentinel down-after-milliseconds "+masterName+" 2000",
		"sentinel failover-timeout "+masterName+" 3000",
	)
	if options.Password != "" {
		watcher = watcher.with(fmt.Sprintf("sentinel auth-pass %s %q", masterName, options.Password))
	}
	for range 3 {
		s.Sentinels = append(s.Sentinels, start(t, watcher, "--sentinel"))
	}
	for _, sentinel := range s.Sentinels {
		sentinel.awaitText(t, "slaves=1,sentinels=3", "INFO", "sentinel")
	}
	return s
}

// URL returns the value for Manifold's redis.url.
func (s *Sentinel) URL() string {
	query := url.Values{"master_name": {masterName}}
	if password := s.Primary.options.Password; password != "" {
		query.Set("password", password)
	}
	return seedURL("+sentinel", s.Sentinels, query)
}

// Failover promotes the replica while the primary still runs and takes writes.
func (s *Sentinel) Failover(t testing.TB) {
	t.Helper()
	s.Sentinels[0].awaitText(t, "OK", "SENTINEL", "FAILOVER", masterName)
	s.AwaitPromotion(t)
}

// AwaitPromotion waits until every sentinel names the replica as the primary, as they do some time
// after Primary.Stop or Primary.Freeze. It then swaps Primary and Replica.
func (s *Sentinel) AwaitPromotion(t testing.TB) {
	t.Helper()
	for _, sentinel := range s.Sentinels {
		sentinel.process.Await(t, func() error {
			named, err := sentinel.Client.Do(context.Background(), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", masterName).StringSlice()
			if err == nil && net.JoinHostPort(named[0], named[1]) != s.Replica.Addr {
				return fmt.Errorf("the primary is still %v", named)
			}
			return err
		})
	}
	s.Primary, s.Replica = s.Replica, s.Primary
}
