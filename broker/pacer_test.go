package broker

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type endCounter struct {
	Client
	ended atomic.Int64
}

func (c *endCounter) Ended(Reason) { c.ended.Add(1) }

func TestManyEndsAreSpreadOutButOverTenSecondsAtMost(t *testing.T) {
	for _, test := range []struct {
		clients, inOneSecond int64
		all                  time.Duration
	}{{3000, 1000, 3 * time.Second}, {29_999, 3000, 10 * time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			var paced pacer
			var client endCounter
			for range test.clients {
				paced.add(&client, Reason{})
			}
			time.Sleep(time.Second)
			synctest.Wait()
			first := client.ended.Load()
			time.Sleep(test.all - time.Second)
			synctest.Wait()
			if all := client.ended.Load(); first != test.inOneSecond || all != test.clients {
				t.Errorf("of %d clients, %d ended in a second and %d in %v", test.clients, first, all, test.all)
			}
		})
	}
}
