package hubstore

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"
	"time"
	"unicode/utf8"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"manifold/internal/hubrecord"
)

const diskFile = "hubs.db"

// bucket's name is the format's version. Its keys are the hubs' names, and its values their encoded records.
var bucket = []byte("hubs-v1")

// errDamaged is wrapped with the cause, which never quotes a block.
var errDamaged = errors.New("it is damaged")

const damageRemedy = `move it away and start the node again, which then reads the stored hubs from Redis; ` +
	`if Redis does not have them, run "manifold hubs restore" with a backup`

// disk is the copy in data_dir. A write is whole or absent after any crash.
type disk struct {
	db *bolt.DB
	// file is db's own, for when db cannot be relied on to close it.
	file *os.File
	// damage is set once bbolt has panicked, after which it may still hold its locks.
	damage error
	// hadRecords says that the file was not empty when it was opened.
	hadRecords bool
}

func openDisk(folder string) (*disk, []hubrecord.Record, error) {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, nil, err
	}
	d, path := &disk{}, filepath.Join(folder, diskFile)
	var records []hubrecord.Record
	err := d.guard(func() (err error) {
		if err = d.open(path); err == nil {
			records, err = d.read()
		}
		return err
	})
	if err == nil {
		err = os.Chmod(path, 0o600) // It may have been copied back with a wider mode.
	}
	if err == nil {
		d.hadRecords = len(records) > 0
		return d, records, nil
	}
	_ = d.close() // The first error says more.
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, nil, fmt.Errorf("another node is using %s: give each node a folder of its own", path)
	case errors.Is(err, errDamaged):
		return nil, nil, fmt.Errorf("%s cannot be opened: %w: %s", path, err, damageRemedy)
	default:
		return nil, nil, fmt.Errorf("%s cannot be opened: %w", path, err)
	}
}

// guard turns a crash into an error. bbolt maps the file and trusts it, so it panics at a page that is overwritten,
// and faults at one that is cut off.
func (d *disk) guard(use func() error) (err error) {
	if d.damage != nil {
		return d.damage
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			d.damage = fmt.Errorf("%w (a page is missing or overwritten)", errDamaged)
			err = d.damage
		}
	}()
	return use()
}

func (d *disk) open(path string) (err error) {
	d.db, err = bolt.Open(path, 0o600, &bolt.Options{
		Timeout: 2 * time.Second, // for a node that is just stopping
		OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
			d.file, err = os.OpenFile(name, flag, mode)
			return d.file, err
		},
	})
	if _, ofSystem := errors.AsType[syscall.Errno](err); err != nil && !ofSystem && !errors.Is(err, bolterrors.ErrTimeout) {
		return fmt.Errorf("%w (%w)", errDamaged, err)
	}
	return err
}

// read writes nothing to a file that is damaged.
func (d *disk) read() (records []hubrecord.Record, err error) {
	info, err := d.file.Stat()
	if err != nil {
		return nil, err
	}
	err = d.db.View(func(tx *bolt.Tx) error {
		if info.Size() < tx.Size() {
			return fmt.Errorf("%w (it has %d of its %d bytes)", errDamaged, info.Size(), tx.Size())
		} else if first, _ := tx.Cursor().First(); first != nil && tx.Bucket(bucket) == nil {
			return fmt.Errorf("it has the format %.32q, and this release knows only %s", first, bucket)
		}
		var failure error
		if records, failure = readAll(tx); failure == nil {
			// Check's goroutine is not guarded, so it comes once the pages have been read here.
			for found := range tx.Check() {
				failure = cmp.Or(failure, found)
			}
		}
		if failure != nil {
			return fmt.Errorf("%w (%w)", errDamaged, failure)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return records, d.db.Update(func(tx *bolt.Tx) error {
		_, err := tx.CreateBucketIfNotExists(bucket)
		return err
	})
}

func readAll(tx *bolt.Tx) (records []hubrecord.Record, err error) {
	hubs := tx.Bucket(bucket)
	if hubs == nil {
		return nil, nil
	}
	err = hubs.ForEach(func(name, text []byte) error {
		// The later pages of a long record have no header by which bbolt could notice damage.
		if hubs.Get(name) == nil || !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
			return errors.New("a record is overwritten")
		}
		record, err := hubrecord.Decode(string(name), string(text))
		records = append(records, record)
		return err
	})
	return records, err
}

func (d *disk) write(records ...hubrecord.Record) error {
	if _, err := os.Stat(d.db.Path()); err != nil { // A file that was removed would still take writes.
		return err
	}
	err := d.guard(func() error {
		return d.db.Update(func(tx *bolt.Tx) error {
			for _, record := range records {
				if err := tx.Bucket(bucket).Put([]byte(record.Name), []byte(record.Encode())); err != nil {
					return err
				}
			}
			return nil
		})
	})
	if errors.Is(err, errDamaged) {
		return fmt.Errorf("%s cannot be written: %w: %s", d.db.Path(), err, damageRemedy)
	}
	return err
}

func (d *disk) close() error {
	if d.db == nil || d.damage != nil {
		return d.file.Close()
	}
	return d.db.Close()
}
