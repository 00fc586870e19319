package command

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
)

// backup is the reply of GET /api/v1/backup, and so the file's format.
type backup struct {
	Format int
	Hubs   map[string]json.RawMessage
}

func parseBackup(text []byte) (b backup, ok bool) {
	ok = json.Unmarshal(text, &b) == nil && b.Format == 1 && b.Hubs != nil
	return b, ok
}

type hubsBackup struct {
	File  string `arg:"" help:"The file to write."`
	Force bool   `help:"Replace the file if it exists."`
	hubsFlags
}

// Help adds to the command's --help.
func (*hubsBackup) Help() string {
	return `Only its owner can read the file, which appears once it is whole.

Example:

  manifold hubs backup hubs.json`
}

// Run runs the command.
func (b *hubsBackup) Run(ctx context.Context) error {
	api, err := b.api()
	if err != nil {
		return err
	}
	defer api.gateway.close()
	if info, err := os.Lstat(b.File); b.File == "-" || err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("cannot write the backup: %s is not a plain file", b.File)
	} else if err == nil && !b.Force {
		return fmt.Errorf("cannot write the backup: %s exists (--force replaces it)", b.File)
	} else if err == nil && filepath.Base(b.File) == "hubs.db" {
		return fmt.Errorf("cannot write the backup: %s has the name of a data_dir's own file; choose another", b.File)
	}
	api.timeout = backupTimeout
	reply, err := api.send(ctx, http.MethodGet, "backup", nil, nil)
	if err != nil {
		return err
	}
	saved, ok := parseBackup(reply.body)
	if !ok {
		return api.errStranger()
	}
	if err := writePrivate(b.File, reply.body, true); err != nil {
		return fmt.Errorf("cannot write the backup to %s: %w", b.File, err)
	}
	fmt.Fprintf(os.Stderr, "wrote %s, with its secrets in clear (stored hubs: %d)\n", b.File, len(saved.Hubs))
	return nil
}
