package broker

import "time"

// Client is the adapter's side of a connection. The broker calls it in the hub's one order, one
// call at a time, while it holds the lock of the hub's partition. A method must therefore not block,
// and of the broker's methods may call only a Connection's ID, Hub, Subprotocol, User, Attributes and
// Close. Whoever holds a lock that these methods take may call no others either.
//
// Calls can begin before Connect returns.
type Client interface {
	// Deliver hands over a message. On a recoverable connection sequence counts from 1, and a
	// message keeps its number in every replay; on others it is 0.
	Deliver(m *Message, sequence uint64)
	// Changed reports anything else that concerns the connection. Clients ignore kinds that they do
	// not know. The change may be shared with other clients.
	Changed(c *Change)
	// Ended says that the broker has ended the connection, or taken it from this client. It is the
	// last call. If the client's own Close or Detach came first, there is none.
	Ended(reason Reason)
}

// ChangeKind says what a Change reports.
type ChangeKind int

// Each kind sets the fields that it names.
const (
	// Joined: this connection is now in Topic, before any of its messages. Members (for a member)
	// and Retained (if asked for, and there is one that does not exclude it) are as of that moment. A repeated join reports nothing.
	// Its rewind follows. With Resumed, all that it missed there follows instead, and there is no Retained.
	// For JoinUser, Topic is empty.
	Joined ChangeKind = iota + 1
	// Left: this connection is no longer in Topic, by its own Leave or by a server's.
	Left
	// MemberAdded: Member's first connection joined Topic. That connection is not told.
	MemberAdded
	// MemberRemoved: Member's last connection left Topic.
	MemberRemoved
	// Counted: Topic has Count subscribers. See TopicPolicy.Count.
	Counted
	// UsersChanged: the watched users Online and Offline are so now. The first answers Watch.
	UsersChanged
	// Reached: the client has been given all of its messages through Position. See Connection.Mark.
	Reached
	// ReceiptDue is a Reached for a resuming connection. The adapter must ping its client behind those
	// messages, and call Confirm once for the answer.
	ReceiptDue
)

// Change is something other than a message that a client may have to tell.
type Change struct {
	Kind     ChangeKind
	Topic    string
	Members  []Member // ordered by ID
	Retained *Message
	Member   Member
	Count    int
	Online   []string
	Offline  []string
	Resumed  bool
	// Position is of the same kind as a Message's ID.
	Position string
	// RetainedFollows says that there is no Retained because the rewind has that message.
	RetainedFollows bool

	rewind []*Message
}

// Member is a user in a topic's presence. Info is that of its first connection.
type Member struct {
	ID   string
	Info string
}

// Attributes are an adapter's own facts about a connection, such as its roles. Any node can read
// and set them, and they survive recovery. A map handed out by the broker must not be changed.
type Attributes map[string]string

// ConnectionSpec describes a new connection.
type ConnectionSpec struct {
	// ID must be unique in the cluster and never used again, unless ChosenID is set.
	ID string
	// ChosenID says that the client chose the id. Connect fails with ErrDuplicate while it is in use, and a recovery
	// needs no Secret: see Hub.Evict and Hub.Reclaim.
	ChosenID    bool
	Protocol    string
	Subprotocol string
	User        string
	Attributes  Attributes
	// Topics are joined before Connect returns.
	Topics []string
	// MaxTopics caps the connection's topics, whoever adds them. Zero: no cap.
	MaxTopics int
	// Direct makes it a receiver of messages to the whole hub and to its ID. Messages to its user
	// and its topics reach it regardless.
	Direct bool
	// Quota refuses it if the hub has this many connections of its Protocol in the cluster. Zero: no quota.
	Quota int
	// Announce queues a NoticeConnected now, and a NoticeDisconnected when it ends, however it ends.
	Announce bool
	// Recovery lets it outlive its socket and its node. Nil: it ends with either.
	Recovery *Recovery
	// Resuming makes each Join replay what the client missed since its former connection. It excludes Recovery.
	Resuming *Resuming
	// Wills are set before Connect returns. If it fails, they are not published.
	Wills []Will
}

// Resuming holds the settings of a connection whose client brings the same id each time. Unlike a recoverable
// connection it ends with its socket, and only the client's position in each topic is kept.
type Resuming struct {
	ID string
	// Window is how long the positions are kept after the connection's end.
	Window time.Duration
	// Positions that would put the hub past HubBytes, or its clients at Address past AddressBytes, are not kept.
	Address                string
	HubBytes, AddressBytes int
}

// Recovery holds the settings of a recoverable connection.
type Recovery struct {
	// Secret is what Resume demands. Only a hash of it is stored.
	Secret string
	// Window is how long the connection waits for a Resume.
	Window time.Duration
	// Beyond MaxMessages or MaxBytes unacknowledged, the connection ends with CauseOverflow.
	MaxMessages int
	MaxBytes    int
}

// Guard holds the conditions of a connection's request. The zero Guard has none.
type Guard struct {
	// RequestID makes a repeat fail with ErrDuplicate. A connection remembers the ids of its last
	// 1,000 successful requests, across recovery.
	RequestID string
	// Allow fails the request with ErrForbidden if it returns false. It is judged on the attributes
	// as they stand at the request's place in the hub's order, and may be called several times.
	Allow func(Attributes) bool
}

// JoinRequest asks for a connection to be put in topics.
type JoinRequest struct {
	Topics []string
	// Member enters the topics' presence, unless they have MaxMembers other members (zero: no cap).
	Member     *Member
	MaxMembers int
	// Retained asks for the topic's retained message.
	Retained bool
	Guard    Guard
	// Rewind, if not nil, takes the place of each topic's HistoryPolicy.Rewind. A topic gives no more than its
	// history holds, and no more than config.MaxRewind.
	Rewind *int

	// After asks for a replay of all that the topics had after a message's ID or a Position. A resuming
	// connection gets its replay without it, and can only shorten that.
	After string
	// Inclusive makes the replay begin with the message that After names.
	Inclusive bool
	// Mark says that the client keeps its own position: it is told Reached once it has joined and has its replay.
	// It is then resumed only with After.
	Mark bool
	// A replay has at most 10,000 messages, and MaxMissedBytes of data (zero: 8 MiB). There is none rather than a part.
	MaxMissedBytes int
}

// ConnectionInfo describes a connection on any node.
type ConnectionInfo struct {
	ID          string
	Protocol    string
	Subprotocol string
	User        string
	Node        string
	Since       time.Time
	Topics      []string // sorted
	Attributes  Attributes
}

// TopicPolicy says what the broker keeps and reports for a topic, whichever protocol touches it.
type TopicPolicy struct {
	// Retain keeps the last unfiltered message from a server for this long, or for its TTL if that is
	// shorter. Zero: none is kept.
	Retain time.Duration
	// RetainBytes caps all that the topic's hub retains and keeps as history. The oldest give way. Zero: no cap.
	RetainBytes int
	// History says what the topic keeps of its messages.
	History HistoryPolicy
	// Count tells subscribers their number on each join and leave; above 100, every 5 s while it changes.
	Count bool
	// Notify queues the topic's notices: occupied, vacated, member added and removed, cache miss
	// and, with Count, counted.
	Notify bool
}
