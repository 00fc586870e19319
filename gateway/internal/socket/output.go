package socket

import (
	"encoding/binary"
	"io"
	"math"
	"strings"
	"sync"

	"github.com/gobwas/ws"

	"manifold/gateway/internal/client"
	"manifold/gateway/internal/socket/internal/deflate"
)

const (
	// A payload of sharedBytes or more is written from its frame. A smaller one is cheaper to copy.
	sharedBytes = 4 << 10
	// recordBytes is the most that TLS puts in one record, which costs it one write.
	recordBytes = 16 << 10
	// stepBytes caps a blocking write, so that a slow reader shows progress within a large frame.
	stepBytes = 64 << 10
	// closeTextBytes is what fits in a control frame beside the code.
	closeTextBytes = ws.MaxControlFramePayloadSize - 2
)

// output is a batch as WebSocket frames. It belongs to whoever is writing the socket's queue.
type output struct {
	batch client.Batch
	// pieces is what is left to write: parts of own, and between them the payloads that other sockets
	// share. None is empty.
	pieces [][]byte
	size   int

	own     []byte // headers and small payloads
	storage [][]byte
	prefix  [64]byte
	stored  [72]byte // the prefix of a compressed frame
	record  []byte
	vectors vectors
}

var outputs = sync.Pool{New: func() any { return new(output) }}

func newOutput() *output {
	o, _ := outputs.Get().(*output)
	return o
}

func (o *output) free() { outputs.Put(o) }

// encode turns the batch into pieces.
func (o *output) encode(agreed compression) {
	// If own moves as it grows, the pieces cut so far stay valid in the old array.
	own, pieces, cut, shared := o.own[:0], o.storage[:0], 0, 0
	for i := range o.batch.Entries {
		entry := &o.batch.Entries[i]
		frame, opcode := entry.Frame, ws.OpText
		payload := frame.Payload
		var prefix []byte
		switch {
		case entry.Kind != client.Data:
			opcode, payload = controlFrame(entry)
		case frame.Binary:
			opcode = ws.OpBinary
		}
		if entry.Sequence != 0 {
			prefix = frame.Number(o.prefix[:0], entry.Sequence, len(payload))
		}
		first := byte(opcode)
		if entry.Kind == client.Data {
			if compressed := agreed.payload(frame); compressed != nil {
				first, prefix, payload = first|compressedBit, deflate.AppendPrefix(o.stored[:0], prefix), compressed
			}
		}
		own = append(appendHeader(own, first, len(prefix)+len(payload)), prefix...)
		if len(payload) < sharedBytes {
			own = append(own, payload...)
		} else {
			pieces, cut, shared = append(pieces, own[cut:], payload), len(own), shared+len(payload)
		}
	}
	if cut < len(own) {
		pieces = append(pieces, own[cut:])
	}
	o.own, o.storage, o.pieces, o.size = own, pieces, pieces, len(own)+shared
}

func controlFrame(entry *client.Entry) (ws.OpCode, []byte) {
	payload := entry.Frame.Payload
	switch {
	case entry.Kind == client.Ping:
		return ws.OpPing, payload
	case entry.Kind == client.Pong:
		return ws.OpPong, payload
	case ws.StatusCode(entry.Code) == ws.StatusNoStatusRcvd:
		return ws.OpClose, nil
	}
	text := strings.ToValidUTF8(string(payload[:min(len(payload), closeTextBytes)]), "")
	return ws.OpClose, append(binary.BigEndian.AppendUint16(nil, entry.Code), text...)
}

// appendHeader appends the header of a final, unmasked frame (RFC 6455, section 5.2). first has the opcode
// and the reserved bits.
func appendHeader(dst []byte, first byte, length int) []byte {
	const final, longestShort, twoBytesFollow, eightBytesFollow = 0x80, 125, 126, 127
	first |= final
	switch {
	case length <= longestShort:
		return append(dst, first, byte(length))
	case length <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(dst, first, twoBytesFollow), uint16(length))
	default:
		return binary.BigEndian.AppendUint64(append(dst, first, eightBytesFollow), uint64(length))
	}
}

// endsSocket reports whether the batch ends in the close frame.
func (o *output) endsSocket() bool { return o.batch.Entries[len(o.batch.Entries)-1].Kind == client.End }

// advance drops the bytes that have been written.
func (o *output) advance(written int) {
	for len(o.pieces) > 0 && written >= len(o.pieces[0]) {
		written -= len(o.pieces[0])
		o.pieces[0], o.pieces = nil, o.pieces[1:]
	}
	if written > 0 {
		o.pieces[0] = o.pieces[0][written:]
	}
}

// writeInSteps blocks until all that is left has been written, and tells stall of each step.
func (o *output) writeInSteps(to io.Writer, stall *client.StallWatch) error {
	for len(o.pieces) > 0 {
		written, err := to.Write(o.nextStep(stepBytes))
		if err != nil {
			return err
		}
		o.advance(written)
		stall.Progress()
	}
	return nil
}

// nextStep returns the bytes for one Write of a connection that takes no list of pieces. Short pieces are
// joined into one record, as each would otherwise cost a write of its own. most is at least recordBytes.
func (o *output) nextStep(most int) []byte {
	if first := o.pieces[0]; len(o.pieces) == 1 || len(first) >= recordBytes {
		return first[:min(len(first), most)]
	}
	if o.record == nil {
		o.record = make([]byte, recordBytes)
	}
	filled := 0
	for _, piece := range o.pieces {
		filled += copy(o.record[filled:], piece)
	}
	return o.record[:filled]
}
