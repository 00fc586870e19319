// Package command holds manifold's commands, one a file. Each is a struct of its flags
// whose Run method kong calls. Results go to standard output; the log, progress and
// errors go to standard error.
package command

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"manifold/config"
)

const defaultFile = "manifold.yaml"

// source is the flag of every command that reads the configuration.
type source struct {
	Config string `short:"c" env:"MANIFOLD_CONFIG" placeholder:"FILE" help:"The configuration. Default: ./manifold.yaml if it exists, else the environment."`
}

// path returns "" if there is no file.
func (s source) path() string {
	if s.Config != "" {
		return s.Config
	}
	if _, err := os.Lstat(defaultFile); errors.Is(err, fs.ErrNotExist) {
		return ""
	}
	return defaultFile
}

func (s source) load() (*config.Config, error) { return config.Load(s.path(), os.LookupEnv) }

// describe names where a configuration came from.
func describe(path string, cfg *config.Config) string {
	switch {
	case path != "":
		return path
	case cfg.Development:
		return "development mode"
	default:
		return "the environment"
	}
}

// accessKey returns the key that signs.
func accessKey(cfg *config.Config) (string, error) {
	if len(cfg.AccessKeys) == 0 {
		return "", errors.New("this command needs an access key: set access_keys or MANIFOLD_ACCESS_KEYS, here and for the gateway")
	}
	return cfg.AccessKeys[0], nil
}

func findHub(cfg *config.Config, name string) (*config.Hub, error) {
	if hub := cfg.Hub(name); hub != nil {
		return hub, nil
	}
	return nil, errors.New("a hub's name starts with a letter and holds only letters, digits and any of _ - . , ` [ ]")
}

// noteUnlisted points out what may be a typing mistake, as any name makes a hub.
func noteUnlisted(cfg *config.Config, hub *config.Hub) {
	if cfg.Hubs[hub.Name] == nil && len(cfg.Hubs) > 0 {
		fmt.Fprintf(os.Stderr, "note: the hub %q is not listed, so only Azure clients can be in it (%s)\n", hub.Name, listedHubs(cfg))
	}
}

func hubNames(cfg *config.Config) []string { return slices.Sorted(maps.Keys(cfg.Hubs)) }

func listedHubs(cfg *config.Config) string {
	if len(cfg.Hubs) == 0 {
		return "no hub is listed"
	}
	return "listed: " + strings.Join(hubNames(cfg), ", ")
}
