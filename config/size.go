package config

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Size is a number of bytes, written as an integer or with a unit, as in 16MiB.
type Size int

const (
	kibibyte Size = 1 << 10
	mebibyte Size = 1 << 20
	gibibyte Size = 1 << 30
)

var sizeUnits = map[string]Size{
	"": 1, "b": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9,
	"kib": kibibyte, "mib": mebibyte, "gib": gibibyte,
	"ki": kibibyte, "mi": mebibyte, "gi": gibibyte,
}

// UnmarshalText reads a size. KB, MB and GB are powers of 1000; KiB, MiB and GiB, of 1024.
func (s *Size) UnmarshalText(text []byte) error {
	written := strings.ReplaceAll(strings.ToLower(string(text)), "_", "")
	digits := strings.TrimRight(written, "kmgib ")
	unit := sizeUnits[strings.TrimSpace(written[len(digits):])]
	count, err := strconv.Atoi(digits)
	if err != nil || unit == 0 || count < 0 || count > math.MaxInt/int(unit) {
		return errors.New("is not a size, as in 4096, 64KiB or 16MiB")
	}
	*s = Size(count) * unit
	return nil
}

// MarshalText writes the size in the largest unit that divides it.
func (s Size) MarshalText() ([]byte, error) {
	unit := ""
	for _, larger := range []string{"KiB", "MiB", "GiB"} {
		if s == 0 || s%kibibyte != 0 {
			break
		}
		s, unit = s/kibibyte, larger
	}
	return []byte(strconv.Itoa(int(s)) + unit), nil
}
