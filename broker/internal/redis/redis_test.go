package redis

import (
	"slices"
	"testing"

	"manifold/broker/internal/engine"
	"manifold/internal/redistest"
)

func TestTagsSpreadEvenlyOverAClustersSlots(t *testing.T) {
	const slots = 16384
	cluster := redistest.StartCluster(t, redistest.Options{})
	for index, tag := range tags {
		if slot := cluster.Slot(t, "x:{"+tag+"}:y"); slot*engine.Partitions/slots != index {
			t.Errorf("the tag of partition %d is in slot %d", index, slot)
		}
	}
}

const storedRecord = "\x40\x45\x00\x00\x00\x00\x00\x00P" + "\x00\x00\x00\x04chat" + "\x00\x00\x00\x02tx" + "\x00\x00\x00\x00" + "\x00\x00\x00\x02hi"

func TestRecordOfFormatV1IsRead(t *testing.T) {
	got, err := appendRecords(nil, storedRecord+storedRecord)
	want := engine.Record{Position: 42, Kind: engine.Published, Hub: "chat", Name: "tx", Data: "hi"}
	if err != nil || !slices.Equal(got, []engine.Record{want, want}) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for cut := 1; cut < len(storedRecord); cut++ {
		if got, err := appendRecords(nil, storedRecord[:cut]); err == nil {
			t.Errorf("%d bytes of a record were read as %+v", cut, got)
		}
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(storedRecord)
	f.Add(storedRecord + "\xff\xff\xff\xff")
	f.Fuzz(func(t *testing.T, text string) {
		records, err := appendRecords(nil, text)
		size := 0
		for i := range records {
			size += records[i].Size()
		}
		if err == nil && size != len(text) {
			t.Fatalf("read %d of %d bytes without an error", size, len(text))
		}
	})
}
