package engine

import (
	"encoding/binary"
	"math"
	"time"
)

const numberBytes = 8

// prefixNumbers puts big-endian float64s ahead of a name. A script reads them all in one call, which matters
// for the arguments that come with every message.
func prefixNumbers(name string, values ...int64) string {
	var scratch [KeepBytes]byte
	return string(appendNumbers(scratch[:0], values...)) + name
}

func appendNumbers(text []byte, values ...int64) []byte {
	for _, value := range values {
		text = binary.BigEndian.AppendUint64(text, math.Float64bits(float64(value)))
	}
	return text
}

// numbers is the unread rest of what prefixNumbers wrote.
type numbers string

func (n *numbers) next() int64 {
	value := math.Float64frombits(binary.BigEndian.Uint64([]byte((*n)[:numberBytes])))
	*n = (*n)[numberBytes:]
	return int64(value)
}

func (n *numbers) duration() time.Duration { return time.Duration(n.next()) * time.Millisecond }
