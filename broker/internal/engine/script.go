package engine

import (
	"cmp"
	"encoding/binary"
	"time"
)

// This file has the form in which a script gets a batch, and answers it.

// longestRun keeps the arguments of a run's calls within Lua's stack.
const longestRun = 512

// Heads returns all of a batch but its operations' data. It opens with the serial, the three numbers of Seen and
// the budget as big-endian doubles, and the list of the node, the epoch and that of Seen.
//
// Each operation then has its two traits as bytes, its flags, term, number and count as doubles, and the list of code,
// hub, connection and name. The count is 1 but for a run of like publishes, which share a head. Its name is the numbers
// of their Keep, if they have any, and the list of their audiences.
func (b *Batch) Heads(node string) []byte {
	const usualBytes = 96
	heads := make([]byte, 0, usualBytes*(1+len(b.Ops)))
	heads = appendNumbers(heads, int64(b.Serial), int64(b.Seen.Position), int64(b.Seen.LastChange), int64(b.Seen.Published))
	heads = appendNumbers(heads, int64(cmp.Or(b.Budget, BatchBudget)))
	heads = appendItems(heads, node, string(b.Epoch), string(b.Seen.Epoch))
	for i, uncovered := 0, 0; i < len(b.Ops); {
		op, count := &b.Ops[i], 1
		if op.Code == CodeOnce || op.Code == CodeCharge { // The script counts what these cover by heads.
			uncovered = max(uncovered, i+1+int(op.number))
		}
		for i >= uncovered && i+count < len(b.Ops) && count < longestRun && op.runsWith(&b.Ops[i+count]) {
			count++
		}
		awaited, repeatable := op.Code.traits()
		heads = appendNumbers(append(heads, awaited, repeatable), int64(op.Flags), op.Term, op.number, int64(count))
		heads = appendItems(heads, string(op.Code), op.Hub, op.Conn)
		if op.Code == CodePublish {
			heads = appendAudiences(heads, b.Ops[i:i+count])
		} else {
			heads = appendItems(heads, op.name)
		}
		i += count
	}
	return heads
}

// traits returns 1 or 0 for each. The sender of an operation that is awaited gets a parcel in any case. A new server
// that lacks one that is repeatable has lost nothing: it wrote nothing, or will be done again. A Claim that takes a
// lane is not repeatable after all.
func (c Code) traits() (awaited, repeatable byte) {
	switch c {
	case CodeSkip, CodeRenew, CodeAdvance, CodeSweep, CodeClaim:
		return 0, 1
	case CodeCheck:
		return 1, 1
	case CodePublish, CodeOnce, CodeCharge, CodeNotify, CodeFinish, CodeHurry, CodeResign, CodeConfirmed, CodeForget, CodeSetWill, CodeDropWill:
		return 0, 0
	default:
		return 1, 0
	}
}

// runsWith reports whether both are publishes that differ only in their messages and their audiences' names.
func (op *Op) runsWith(next *Op) bool {
	if op.Code != CodePublish || next.Code != CodePublish || op.Flags != next.Flags || op.Flags&Chained != 0 {
		return false
	}
	shared := op.keepBytes() + len(TopicAudience)
	return op.Hub == next.Hub && op.Conn == "" && next.Conn == "" && op.number == next.number && op.name[:shared] == next.name[:shared]
}

func (op *Op) keepBytes() int {
	if op.Flags&Kept == 0 {
		return 0
	}
	return KeepBytes
}

func appendAudiences(heads []byte, run []Op) []byte {
	const lengthBytes = 4
	keep, start := run[0].keepBytes(), len(heads)+lengthBytes
	heads = appendItems(heads, run[0].name[:keep])
	for i := range run {
		heads = appendItems(heads, run[i].name[keep:])
	}
	binary.BigEndian.PutUint32(heads[start-lengthBytes:], uint32(len(heads)-start))
	return heads
}

func appendItems(list []byte, items ...string) []byte {
	for _, item := range items {
		list = append(binary.BigEndian.AppendUint32(list, uint32(len(item))), item...)
	}
	return list
}

// Data returns the rest of an operation as a script's argument. A pointer goes into an interface without an allocation.
func (op *Op) Data() *string { return &op.data }

// DecodeReply reads a script's answer to a batch: the list of epoch and numbers, and if it ran, statuses and lanes.
func DecodeReply(list List) Reply {
	reply := Reply{Epoch: Epoch(list.Next())}
	values := numbers(list.Next())
	if values == "" {
		return reply
	}
	reply.Position, reply.Published, reply.Ran = uint64(values.next()), uint64(values.next()), list != ""
	if reply.Ran {
		reply.LastChange, reply.Snapshots = uint64(values.next()), values.next() != 0
		reply.SweepIn, reply.ClaimIn = decodeDelay(int(values.next())), decodeDelay(int(values.next()))
		reply.Backlog, reply.Dropped, reply.Outdated = int(values.next()), int(values.next()), int(values.next())
		reply.Replicas, reply.Now = int(values.next()), values.next()
		reply.Statuses, reply.Claimed = list.Next(), decodeLanes(List(list.Next()))
	}
	return reply
}

func decodeDelay(milliseconds int) time.Duration {
	return max(time.Duration(milliseconds)*time.Millisecond, Never)
}
