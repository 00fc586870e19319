package engine

// Query asks the index a question. A connection's description is the list:
// id, protocol, subprotocol, user, lease, time opened in ms, list of topics, list of attributes.
type Query struct {
	Ask    Ask
	Hub    string
	Name   string
	After  string
	Limit  int
	Prefix string
}

// Ask says what a Query wants, and what comes back.
type Ask string

// Paged answers are in byte order.
const (
	// AskConnections pages through the audience Name: a description of each.
	AskConnections Ask = "connections"
	// AskTopics pages through the topics with Prefix: name, subscribers and members of each.
	AskTopics Ask = "topics"
	// AskTopic is AskTopics for the topics listed in Name, occupied or not.
	AskTopic Ask = "topic"
	// AskUsers pages through the users with Prefix.
	AskUsers Ask = "users"
	// AskMembers gives the id and info of each member of the topic Name.
	AskMembers Ask = "members"
	// AskRetained gives the retained message of the topic Name and its time left in ms, or nothing.
	AskRetained Ask = "retained"
	// AskCounts gives hub, protocol and number of connections: for Hub, or for all if that is empty.
	AskCounts Ask = "counts"
	// AskNodes gives the Data of each lease's Acquire.
	AskNodes Ask = "nodes"
)
