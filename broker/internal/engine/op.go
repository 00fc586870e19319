package engine

// Op is one operation. Make it with the function of its name, and read it with the method of that name.
// One that names a Conn fails with NotFound if the hub has no such connection, or if it has a Term that is
// not the connection's.
type Op struct {
	Code  Code
	Flags Flags
	Hub   string
	Conn  string
	// Term fences a connection's former owners: it starts at 1 and rises at each Release and Resume.
	// Zero acts for the server, whoever the owner is.
	Term int64

	// The arguments, which each code uses in its own way.
	name, data string
	number     int64
}

// Size is the length of the operation's arguments.
func (op *Op) Size() int { return len(op.name) + len(op.data) }

// Grows reports whether a store that is out of memory refuses the operation.
func (op *Op) Grows() bool {
	switch op.Code {
	case CodePublish, CodeOnce, CodeOpen, CodeJoin, CodeTakeBookmark, CodeSetWill, CodeFollow:
		return true
	case CodeSetState:
		return op.data != ""
	case CodeNotify:
		return op.Flags&Forwarded == 0
	default:
		return false
	}
}

// Code says what an Op does.
type Code string

// Each is described at the function that makes it.
const (
	CodeSkip    Code = "skip"
	CodeAcquire Code = "acquire"
	CodeRenew   Code = "renew"
	CodeAdvance Code = "advance"
	CodeResign  Code = "resign"
	CodeSweep   Code = "sweep"
	CodeClaim   Code = "claim"
	CodeFinish  Code = "finish"

	CodePublish Code = "publish"
	CodeOnce    Code = "once"
	CodeCharge  Code = "charge"
	CodeNotify  Code = "notify"
	CodeHurry   Code = "hurry"
	CodePurge   Code = "purge"
	CodeForget  Code = "forget"

	CodeOpen       Code = "open"
	CodeCheck      Code = "check"
	CodeRemember   Code = "remember"
	CodeJoin       Code = "join"
	CodeLeave      Code = "leave"
	CodeIdentify   Code = "identify"
	CodeWatch      Code = "watch"
	CodeSet        Code = "set"
	CodeCheckpoint Code = "checkpoint"
	CodeRelease    Code = "release"
	CodeResume     Code = "resume"
	CodeClose      Code = "close"
	CodeSetWill    Code = "set_will"
	CodeDropWill   Code = "drop_will"

	CodeSetState Code = "set_state"
	CodeFollow   Code = "follow"
	CodeUnfollow Code = "unfollow"

	CodeUseBookmarks Code = "use_bookmarks"
	CodeAskHolder    Code = "ask_holder"
	CodeTakeBookmark Code = "take_bookmark"
	CodeAnswer       Code = "answer"
	CodePin          Code = "pin"
	CodeConfirmed    Code = "confirmed"
)

// Flags qualify an Op.
type Flags int

// Those of Open and Join are stored.
const (
	// Chained runs only if the operation before it succeeded, and otherwise shares its status.
	Chained Flags = 1 << iota
	// Direct, on Open: the connection receives what is sent to the hub and to its id.
	Direct
	// Announce, on Open: it raises connected and disconnected notices.
	Announce
	// AsMember, on Join: it enters the topic's presence.
	AsMember
	// Counted, on Join: the topic's subscribers are told their number.
	Counted
	// Noticed, on Join: the topic raises notices.
	Noticed
	// WithRetained, on Join: the record carries the topic's retained message.
	WithRetained
	// Idle, on Checkpoint: nothing is unacknowledged, so Advance carries the position forward.
	Idle
	// Forced, on Close: see ForceClose.
	Forced
	// Requested, on Join: the connection asked for the topic itself.
	Requested
	// Droppable, on Notify: its status is OK even if the notice is dropped, so that the chain goes on.
	Droppable
	// Forwarded, on Notify: the notice takes the place of one that was just finished. A store that is out
	// of memory must run it, or its queue could never drain.
	Forwarded
	// Nested, on Once: another Once covers this one, and has checked that there is room.
	Nested
	// Resuming, on a connection: it has bookmarks. On Join: its client may come back with a position, so a
	// store that keeps a log only on demand must keep one.
	Resuming
	// Kept, on Publish and Join: the topic stores its messages, and the operation says more about that.
	Kept
	// WithRewind, on Join: its rewind is in its snapshot. Without this, it follows as Rewound records.
	WithRewind
	// AnnounceJoin and AnnounceLeave, on Join: it raises NoticeJoined, and the subscription's end NoticeLeft. They
	// do not count while a node below Level has a lease, as that would drop such notices.
	AnnounceJoin
	AnnounceLeave
	// HasState and Following, on a stored subscription: see SetState and Follow.
	HasState
	Following
	// Breakable, with Chained: the chain may go on from here in a later batch. On Close: nobody uses the connection
	// or its topics again, so several batches may each take it out of some.
	Breakable
)

// Snapshot reports whether a Join with these flags has one in its record.
func (f Flags) Snapshot() bool { return f&(AsMember|WithRetained|WithRewind) != 0 }

// Status is the outcome of one Op.
type Status byte

// The outcomes.
const (
	OK         Status = '.'
	NotFound   Status = 'n'
	Duplicate  Status = 'd'
	Stale      Status = 's' // the attributes have changed
	OverQuota  Status = 'q'
	HubFull    Status = 'h'
	OverShare  Status = 'm' // the hub's subscriptions have their share of Redis's memory
	OverRate   Status = 'r'
	OverBurst  Status = 'b'
	TopicFull  Status = 'f'
	OverLimit  Status = 'l'
	LeaseLost  Status = 'x'
	NotInTopic Status = 't'
	Outdated   Status = 'u' // a node below Level has a lease
	Asking     Status = 'a' // the holder of a bookmark may yet answer
	Failed     Status = '!' // the script raised an error, which Redis has logged
)

// An audience is those whom a record is for. It is named by one of these letters followed by a name.
const (
	TopicAudience      = "t"
	UserAudience       = "u"
	ConnectionAudience = "c"
	HubAudience        = "h"
	WatchAudience      = "w" // those who watch a user
	StateAudience      = "g" // those who follow a topic's states
)
