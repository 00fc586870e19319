package broker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"manifold/broker/internal/batch"
	"manifold/broker/internal/engine"
)

// manyTopics is how many a connect may join in one step, whoever else is waiting.
const manyTopics = 32

// Connect registers a connection. On return every node can see it, and it is in its topics.
// After an error it is gone again.
func (h Hub) Connect(ctx context.Context, spec ConnectionSpec, client Client) (*Connection, error) {
	if spec.MaxTopics > 0 && len(spec.Topics) > spec.MaxTopics {
		return nil, ErrLimit
	}
	p := h.partition
	conn, opening := h.newConnection(&spec, client)
	request := batch.New()
	request.Cancel = &conn.givenUp

	var err error
	if opening.Lease, err = p.local.beginOpening(conn); err == nil {
		request.Ops = append(make([]engine.Op, 0, 1+len(spec.Topics)), engine.Open(&opening))
		if asked := spec.Resuming; conn.receipt != nil {
			request.Ops = append(request.Ops, engine.UseBookmarks(&engine.Bookmarking{
				ID: hashSecret(spec.Protocol + ":" + asked.ID)[:32], Window: asked.Window,
				Address: cmp.Or(asked.Address, "unknown"), HubBytes: asked.HubBytes, AddressBytes: asked.AddressBytes,
			}))
		}
		for _, topic := range spec.Topics {
			request.Ops = append(request.Ops, h.completeJoin(engine.Join(topic, 0), conn.protocol, rewinding{inSnapshot: conn.recovery == nil}))
		}
		if !spec.Announce { // The handler of a connected notice may count on all the topics.
			makeBreakable(request.Ops)
		}
		request.Ops = conn.chain(conn.appendWills(request.Ops, spec.Wills)...)
		p.queue.Add(request)
		if err = p.waitApplied(ctx, request); err == nil {
			err = h.explainQuota(statusError(request.Status()), opening.HubQuota)
		}
		if opened := p.local.endOpening(conn); err == nil && !opened {
			err = batch.ErrCancelled
		}
	}
	if err == nil {
		return conn, nil
	}
	if !errors.Is(err, ErrDuplicate) {
		undoConnect(conn, request, opening.Lease, spec.Wills, err)
	}
	return nil, err
}

// makeBreakable lets other hubs have their turn among a connection's many joins. It does not if any has a snapshot or a
// rewind, whose sizes are capped for each batch.
func makeBreakable(ops []engine.Op) {
	if !slices.ContainsFunc(ops, func(op engine.Op) bool { return op.Flags.Snapshot() || op.Flags&engine.Kept != 0 }) {
		for i := manyTopics; i < len(ops); i++ {
			ops[i].Flags |= engine.Breakable
		}
	}
}

func (h Hub) newConnection(spec *ConnectionSpec, client Client) (*Connection, engine.Opening) {
	conn := &Connection{
		partition: h.partition, hub: intern(h.name), id: strings.Clone(spec.ID), protocol: intern(spec.Protocol),
		subprotocol: intern(spec.Subprotocol), term: spec.firstTerm(), client: client,
	}
	attributes := engine.PackMap(spec.Attributes)
	if spec.User != "" || len(spec.Attributes) > 0 {
		conn.identity.Store(&identity{user: strings.Clone(spec.User), attributes: h.partition.broker.attributes.unpack(attributes)})
	}
	if spec.Direct {
		conn.flags |= engine.Direct
	}
	if spec.Announce {
		conn.flags |= engine.Announce
	}
	opening := engine.Opening{
		Protocol: conn.protocol, Subprotocol: conn.subprotocol, User: conn.User(), Flags: conn.flags,
		Quota: spec.Quota, HubQuota: h.quotas().Connections, MaxTopics: spec.MaxTopics, Attributes: attributes,
	}
	if asked := spec.Recovery; asked != nil {
		opening.SecretHash, opening.Window = spec.secretHash(), asked.Window
		opening.Limits = engine.Limits{Messages: asked.MaxMessages, Bytes: asked.MaxBytes}
		conn.recovery = newRecovery(opening.Limits, engine.Checkpoint{})
	} else if spec.Resuming != nil {
		conn.receipt = &receipt{}
	}
	return conn, opening
}

// undoConnect closes a connection whose Connect failed. An announced one raises its disconnected notice
// even if it never existed, as a backend may have accepted it.
func undoConnect(conn *Connection, opening *batch.Request, lease string, wills []Will, cause error) {
	reason := Reason{Cause: CauseRefused, Detail: "The connection could not be registered: " + cause.Error() + "."}
	ops := convertAll(wills, func(will Will) engine.Op { return conn.own(engine.DropWill(will.Name, false)) })
	closing := &batch.Request{
		Ops: append(ops, conn.forceCloseOp(reason)),
		// Only if the connection may exist, or clients that retry in an outage would fill the queue.
		MustSend: opening.MayHaveRun() && !errors.Is(cause, ErrQuota),
	}
	closing.Prepare = func() {
		if epoch := opening.RanIn(); epoch != "" { // It did exist, so a reaper may have announced its end already.
			closing.Ops[len(closing.Ops)-1].OpenedIn(epoch, lease)
		}
	}
	if conn.markEnded(reason) && (closing.MustSend || conn.flags&engine.Announce != 0) {
		conn.partition.queue.Add(closing)
	}
}

func hashSecret(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}
