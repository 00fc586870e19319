package engine

// Record is one entry in a partition's order. Its strings may share memory with a whole batch,
// so whoever keeps one clones it.
type Record struct {
	Position uint64
	Kind     Kind
	Hub      string
	Name     string
	Conn     string
	Data     string
}

// Size is about what the record takes in a log.
func (r *Record) Size() int {
	const header = 25
	return header + len(r.Hub) + len(r.Name) + len(r.Conn) + len(r.Data)
}

// Kind says what a Record reports. Only real changes are recorded, so each can be undone.
type Kind byte

// Records for an audience.
const (
	Published     Kind = 'P' // Name: audience. Data: the message
	MemberAdded   Kind = 'A' // Name: topic. Conn: the member's first. Data: id, info
	MemberRemoved Kind = 'R' // Name: topic. Data: id
	Recounted     Kind = 'N' // Name: topic. Data: the number of subscribers, not in a list
	UserChanged   Kind = 'U' // Name: user. Data: "1" if online, else empty
)

// Records for the owner of Conn.
//
// A snapshot is the retained message or "", then the id and info of each member. A few bytes from a
// client can ask for a large one, so it would crowd others' messages out of the log. It goes only to the
// owner: the log has the record without it.
const (
	Opened     Kind = 'o'
	Joined     Kind = 'j' // Name: topic. Data: flags and, with Member or Retained, a snapshot
	Left       Kind = 'l' // Name: topic
	Identified Kind = 'i' // Name: user
	Watching   Kind = 'w' // Data: each user, and "1" if online, else ""
	Attributed Kind = 'a' // Name: key. Data: version, value
	Released   Kind = 'r'
	// Resumed goes to the former owner too. Name: the attempt.
	// Data: term, version, flags, position, sequence, terms, description, list of requested topics.
	Resumed Kind = 's'
	Closed  Kind = 'c' // Data: cause, detail
)
