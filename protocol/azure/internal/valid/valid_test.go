package valid

import (
	"strconv"
	"strings"
	"testing"
)

func TestNamesAreCheckedExactly(t *testing.T) {
	long := strings.Repeat
	for name, test := range map[string]struct {
		check     func(string) error
		good, bad []string
	}{
		"group": {Group, []string{"a/b", " a ", long("用", 1024)}, []string{"", " \t\n", "\xff", long("a", 1025)}},
		"user":  {User, []string{"", "a b", long("用", 1024)}, []string{"a\nb", "a\x00", "a\u0085", "\xff", long("a", 1025)}},
		"event": {Event, []string{"a", "A_b.c-1", long("a", 128)}, []string{"", "1a", "a\n", "a b", "é", long("a", 129)}},
		"metadata key": {
			func(key string) error { return Metadata(map[string]string{key: ""}) },
			[]string{"Trace-Id", long("a", 256)}, []string{"", "a b", "a:", "a\n", long("a", 257)},
		},
		"metadata value": {
			func(value string) error { return Metadata(map[string]string{"k": value}) },
			[]string{"", "a b", long("a", 1024)}, []string{"a\r\n", "é", "\xff", long("a", 1025)},
		},
	} {
		for _, value := range test.good {
			if err := test.check(value); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
		for _, value := range test.bad {
			if test.check(value) == nil {
				t.Errorf("the %s %.40q was accepted", name, value)
			}
		}
	}
}

func TestMetadataIsCappedAsAWhole(t *testing.T) {
	metadata := map[string]string{}
	for i := range 8 {
		metadata[strconv.Itoa(i)] = strings.Repeat("v", 1023)
	}
	if err := Metadata(metadata); err != nil {
		t.Error(err)
	}
	metadata["k"] = ""
	if Metadata(metadata) == nil {
		t.Error("a byte too many was accepted")
	}
}
