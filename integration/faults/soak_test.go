//go:build soak

package faults

import (
	"testing"
	"time"
)

func TestSoakChurnOfAHundredThousandConnections(t *testing.T) { churn(t, 100_000) }

func TestSoakFiveThousandMessagesASecondForAMinute(t *testing.T) {
	if took := streamToLateAcknowledger(t, 60); took > 63*time.Second {
		t.Errorf("a minute's messages took %v", took)
	}
}
