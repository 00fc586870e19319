package engine

import "time"

// This file has the operations on a hub.

// Keep says how a topic stores a message. The zero Keep stores none.
type Keep struct {
	// For is how long it is the topic's retained message. Zero: it is not.
	For     time.Duration
	History KeepHistory
	// HubBytes caps all that the hub stores. The oldest give way. Zero: no cap.
	HubBytes int
	// Rules stands for the set of the hub's topics that have a history, also in a publish to one of the others.
	// It is zero for the empty set, and below 2^53.
	Rules int64
}

// KeepHistory appends a message to a history of Size messages, for so long. A zero Size appends none.
type KeepHistory struct {
	Size  int
	For   time.Duration
	Marks Marks
}

// Marks qualify a KeepHistory.
type Marks int

// The marks.
const (
	// OwnTTL says that For is the message's own, so that a history without it is still whole. It is stored.
	OwnTTL Marks = 1 << iota
	// Filtered says that the message has a filter. It is not appended, and the hub notes its position.
	Filtered
)

// KeepBytes is the size of the numbers that a Publish with a Keep has ahead of its audience.
const KeepBytes = 5 * numberBytes

// Publish sends an encoded message to an audience.
func Publish(hub, audience, message string, keep Keep) Op {
	op := Op{Code: CodePublish, Hub: hub, name: audience, data: message, number: keep.Rules}
	if history := keep.History; keep.For >= time.Millisecond || history.Size > 0 {
		op.Flags = Kept
		op.name = prefixNumbers(audience,
			int64(keep.HubBytes), keep.For.Milliseconds(), int64(history.Size), history.For.Milliseconds(), int64(history.Marks))
	}
	return op
}

// MayBeKept reports whether a Publish has a Keep that is not zero.
func (op *Op) MayBeKept() bool { return op.Flags&Kept != 0 || op.number != 0 }

// Publish returns a Publish's arguments.
func (op *Op) Publish() (audience, message string, keep Keep) {
	name := numbers(op.name)
	if op.Flags&Kept != 0 {
		keep = Keep{HubBytes: int(name.next()), For: name.duration()}
		keep.History = KeepHistory{Size: int(name.next()), For: name.duration(), Marks: Marks(name.next())}
	}
	keep.Rules = op.number
	return string(name), op.data, keep
}

// Forget removes a topic's history through a position, or all of it for zero. It fails with OverLimit if that
// takes another Forget, which then gets the first reply's position.
func Forget(hub, topic string, through uint64) Op {
	return Op{Code: CodeForget, Hub: hub, name: topic, number: int64(through)}
}

// Forget returns a Forget's topic.
func (op *Op) Forget() string { return op.name }

// Once stores a publish id, if that is not empty. It fails with Duplicate if the hub has the id, and with
// OverLimit if it has no room for more. The next covers operations then share that status, and do not run.
func Once(hub, id string, covers int) Op {
	return Op{Code: CodeOnce, Hub: hub, name: id, number: int64(covers)}
}

// Once returns a Once's id.
func (op *Op) Once() string { return op.name }

// Notify queues a notice at the end of one of the hub's lanes. The store gives it its id and its time.
func Notify(hub, lane, account, kind, payload string) Op {
	return Op{Code: CodeNotify, Hub: hub, name: lane, data: Pack(kind, payload, account)}
}

// Notify returns a Notify's arguments.
func (op *Op) Notify() (lane string, notice Notice) {
	data := List(op.data)
	return op.name, Notice{Hub: op.Hub, Kind: data.Next(), Payload: data.Next(), Account: data.Next()}
}

// Purge removes what a hub has stored. It fails with OverLimit if that takes another Purge.
func Purge(hub string) Op { return Op{Code: CodePurge, Hub: hub} }
