package redis

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"manifold/broker/internal/engine"
)

var (
	errDamaged = errors.New("redis holds a record that is not in format " + formatVersion)
	errBehind  = errors.New("redis lacks the end of the log: the connection leads to a replica, or the server has lost writes")
)

// Query implements engine.Partition.
func (p *partition) Query(ctx context.Context, query engine.Query) ([]string, error) {
	list, err := p.run(ctx, queryScript, p.base, string(query.Ask), query.Hub, query.Name, query.After, query.Limit, query.Prefix)
	return list.Rest(), err
}

// Read implements engine.Partition. A batch is one stream entry, whose id is its last position.
func (p *partition) Read(ctx context.Context, span engine.Span) (engine.Page, error) {
	query := engine.Query{Ask: "log", Hub: p.settings.Node, Prefix: "XRANGE", After: engine.Decimal(span.After + 1), Name: engine.Decimal(span.Through)}
	if span.Backward {
		query.Prefix, query.After, query.Name = "XREVRANGE", query.Name, query.After
	}
	answer, err := p.Query(ctx, query)
	if err != nil {
		return engine.Page{}, err
	}
	const headerItems = 3
	header, batches := engine.List(engine.Pack(answer[:headerItems]...)), answer[headerItems:]
	page := engine.Page{Epoch: header.Next(), Trimmed: header.Uint(), Head: header.Uint()}
	if page.Head < span.Through && span.Through != engine.OpenEnd {
		return engine.Page{}, errBehind
	}
	if span.Backward {
		slices.Reverse(batches)
	}
	for _, batch := range batches {
		if page.Records, err = appendRecords(page.Records, batch); err != nil {
			return engine.Page{}, err
		}
	}
	return page, nil
}

// appendRecords decodes records. Each is its position as a big-endian float64 (Lua's only number),
// its kind in one byte, and the list: hub, name, connection, data.
func appendRecords(records []engine.Record, text string) ([]engine.Record, error) {
	const positionBytes = 8
	for text != "" {
		if len(text) <= positionBytes {
			return nil, errDamaged
		}
		position := math.Float64frombits(binary.BigEndian.Uint64([]byte(text[:positionBytes])))
		list := engine.List(text[positionBytes+1:])
		record := engine.Record{
			Position: uint64(position), Kind: engine.Kind(text[positionBytes]),
			Hub: list.Next(), Name: list.Next(), Conn: list.Next(),
		}
		var whole bool
		if record.Data, whole = list.Take(); !whole {
			return nil, errDamaged
		}
		records, text = append(records, record), string(list)
	}
	return records, nil
}
