package redistest

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"testing"

	"manifold/internal/testproc"
)

// MasterName is the name under which the sentinels know their primary.
const MasterName = "primary"

// Sentinel is a primary and a replica, watched by three sentinels.
type Sentinel struct {
	Primary, Replica *Server
	Sentinels        []*Server
}

// StartSentinel returns once the set is able to fail over.
func StartSentinel(t testing.TB) *Sentinel {
	t.Helper()
	return StartSentinelWithPassword(t, "")
}

// StartSentinelWithPassword is StartSentinel with a password on the primary and the replica, but not
// on the sentinels.
func StartSentinelWithPassword(t testing.TB, password string) *Sentinel {
	t.Helper()
	s := &Sentinel{Primary: Start(t, Options{Password: password})}
	port := testproc.Port(s.Primary.Addr)
	s.Replica = Start(t, Options{Password: password, Config: []string{"replicaof 127.0.0.1 " + port}})
	s.Replica.awaitText(t, "master_link_status:up", "INFO", "replication")
	config := []string{
		"sentinel monitor " + MasterName + " 127.0.0.1 " + port + " 2",
		"sentinel down-after-milliseconds " + MasterName + " 2000",
		"sentinel failover-timeout " + MasterName + " 3000",
	}
	if password != "" {
		config = append(config, fmt.Sprintf("sentinel auth-pass %s %q", MasterName, password))
	}
	for range 3 {
		s.Sentinels = append(s.Sentinels, start(t, Options{Config: config}, "--sentinel"))
	}
	for _, sentinel := range s.Sentinels {
		sentinel.awaitText(t, "slaves=1,sentinels=3", "INFO", "sentinel")
	}
	return s
}

// Addrs returns the sentinels' addresses.
func (s *Sentinel) Addrs() []string { return addresses(s.Sentinels) }

// URL returns the value for Manifold's redis.url.
func (s *Sentinel) URL() string {
	address := "redis+sentinel://" + seeds(s.Sentinels) + "&master_name=" + MasterName
	if password := s.Primary.options.Password; password != "" {
		address += "&password=" + url.QueryEscape(password)
	}
	return address
}

// Failover promotes the replica while the primary still runs and takes writes.
func (s *Sentinel) Failover(t testing.TB) {
	t.Helper()
	s.Sentinels[0].awaitText(t, "OK", "SENTINEL", "FAILOVER", MasterName)
	s.AwaitPromotion(t)
}

// AwaitPromotion waits until every sentinel names the replica as the primary, as they do some time
// after Primary.Stop or Primary.Freeze. It then swaps Primary and Replica.
func (s *Sentinel) AwaitPromotion(t testing.TB) {
	t.Helper()
	for _, sentinel := range s.Sentinels {
		sentinel.process.Await(t, func() error {
			named, err := sentinel.Client.Do(context.Background(), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", MasterName).StringSlice()
			if err == nil && net.JoinHostPort(named[0], named[1]) != s.Replica.Addr {
				return fmt.Errorf("the primary is still %v", named)
			}
			return err
		})
	}
	s.Primary, s.Replica = s.Replica, s.Primary
}
