package metadata

import (
	"strconv"
	"strings"
	"testing"
)

func TestKeysAndValuesAreCheckedExactly(t *testing.T) {
	long := strings.Repeat
	for key, good := range map[string]bool{
		"Trace-Id": true, long("a", 256): true, "": false, "a b": false, "a:": false, "a\n": false, long("a", 257): false,
	} {
		if err := Check(map[string]string{key: ""}); (err == nil) != good {
			t.Errorf("the key %.40q got %v", key, err)
		}
	}
	for value, good := range map[string]bool{
		"": true, "a b": true, long("a", 1024): true, "a\r\n": false, "é": false, "\xff": false, long("a", 1025): false,
	} {
		if err := Check(map[string]string{"k": value}); (err == nil) != good {
			t.Errorf("the value %.40q got %v", value, err)
		}
	}
}

func TestMetadataIsCappedAsAWhole(t *testing.T) {
	metadata := map[string]string{}
	for i := range 8 {
		metadata[strconv.Itoa(i)] = strings.Repeat("v", 1023)
	}
	if err := Check(metadata); err != nil {
		t.Error(err)
	}
	metadata["k"] = ""
	if Check(metadata) == nil {
		t.Error("a byte too many was accepted")
	}
}
