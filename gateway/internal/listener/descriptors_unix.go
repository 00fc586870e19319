//go:build unix

package listener

import "golang.org/x/sys/unix"

// descriptorLimit returns the soft limit, which the Go runtime has already raised to the hard one.
func descriptorLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil || limit.Cur > unlimited {
		return unlimited
	}
	return int(limit.Cur)
}
