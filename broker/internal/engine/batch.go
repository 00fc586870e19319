package engine

import "time"

// Batch is a node's next operations.
type Batch struct {
	// Serial rises with each new batch.
	Serial uint64
	// Epoch is the one that the batch is meant for. In any other, nothing runs.
	Epoch Epoch
	Seen  Seen
	Ops   []Op
	// Budget, unless zero, takes the place of BatchBudget.
	Budget int
}

// Seen is what a node knows the partition to have done. A store that lacks any of it ends the lineage.
type Seen struct {
	// Epoch is the last in which the node took part. If the batch is for a later one, the node has stopped
	// applying this epoch's parcels, so Position is final.
	Epoch Epoch
	// Position is the highest that any parcel or reply has shown the node.
	Position uint64
	// LastChange and Published are those of the node's last Reply.
	LastChange, Published uint64
}

// Never is a Reply's way to name no time.
const Never time.Duration = -1

// Reply is the outcome of a batch.
type Reply struct {
	// Epoch is the partition's.
	Epoch Epoch
	// Position is that of the partition's last record.
	Position uint64
	// Published is the store's time, in Unix ms, of the node's last publish. If a node brings that to a
	// lineage which had begun by then, it was writing to a former primary. That lineage then ends too,
	// as its subscribers missed the message. An engine with one epoch leaves it 0.
	Published uint64
	// Ran says that the batch has run, and that the fields below are set. If not, either the batch was
	// for another epoch, or the epoch's roll call still waits for other nodes.
	Ran bool

	// LastChange is the serial of the node's last batch whose loss would matter, which a renewal's would not.
	LastChange uint64
	// Statuses has one Status for each operation that ran. A batch that has spent its budget ends ahead
	// of its next operation that is not Chained, or is Breakable and would run. Publish and Once spend none.
	Statuses string
	// Snapshots says that Read can give this batch's snapshots only until the node's next batch with any.
	Snapshots bool
	// Claimed answers a Claim.
	Claimed []Lane
	// SweepIn and ClaimIn say when those operations will next have work, as far as the batch saw.
	SweepIn, ClaimIn time.Duration
	// Backlog counts the queued notices, and Dropped those that this batch had no room for.
	Backlog, Dropped int
	// Outdated answers a Renew: it counts the leases of nodes below Level.
	Outdated int
	// Replicas answers an Acquire: it counts those that the server knows of.
	Replicas int
	// Now is the store's time in Unix ms. An engine with one node leaves it 0.
	Now int64
}
