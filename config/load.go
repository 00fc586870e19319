package config

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"manifold/config/internal/document"
	"manifold/config/internal/moving"
	"manifold/config/internal/variables"
)

// Load reads the file at path, as Parse does. With an empty path the configuration
// comes from the environment alone: from MANIFOLD_ACCESS_KEYS and the variables of Reverb, soketi or
// a Laravel app or, if there are none of these, it is that of development mode.
func Load(path string, getenv func(string) (string, bool)) (*Config, error) {
	return newLoader(cmp.Or(path, environmentName), variablesOf(getenv)).load(path)
}

// environmentName stands for the file in messages, where there is none.
const environmentName = "the environment"

func variablesOf(getenv func(string) (string, bool)) *variables.Set {
	return variables.FromFunc(getenv, append(moving.Names(), "PORT", "REDIS_URL"))
}

func (l *loader) load(path string) (*Config, error) {
	if path == "" {
		if err := l.startWithoutFile(); err != nil {
			return nil, cmp.Or(l.variables.Err(), withLines(err, misspeltVariables(l)))
		}
		return l.finishLoading()
	}
	data, err := readCapped(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	return l.parse(data)
}

// readCapped reads just enough of an oversized file for Parse to refuse it.
func readCapped(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, document.MaxBytes+1))
}

// Parse reads YAML or JSON, applies the MANIFOLD_ variables over it, and validates
// the result. It opens none of the files that the configuration names.
//
// getenv is os.LookupEnv, or nil for an empty environment. The error has one line for
// each mistake, which begins with name and a line number, and never holds a secret.
func Parse(name string, data []byte, getenv func(string) (string, bool)) (*Config, error) {
	return newLoader(name, variablesOf(getenv)).parse(data)
}

func (l *loader) parse(data []byte) (*Config, error) {
	l.Decode(data, l.config, setDefaults)
	l.retentionGiven = l.Has("history.retention")
	l.config.warnings = moving.Unused(l.variables, `a file is in use ("manifold import" writes one from such variables)`)
	return l.finishLoading()
}

// loader takes one Config from its defaults to its validated and indexed form.
type loader struct {
	*document.Document
	config    *Config
	variables *variables.Set
	// listenFlag and adminListenFlag come from the command line.
	listenFlag, adminListenFlag string
	// retentionGiven is false if history.retention is left to be worked out from the recovery windows.
	retentionGiven bool
}

func newLoader(name string, set *variables.Set) *loader {
	return &loader{Document: document.New(name, set.Lookup), config: withDefaults[Config](), variables: set}
}

// finishLoading is finish, with the warnings about the file and the variables.
func (l *loader) finishLoading() (*Config, error) {
	c, err := l.finish()
	if broken := l.variables.Err(); broken != nil {
		return nil, broken
	}
	if err != nil {
		// A misspelt variable is often the cause, as of a missing access key.
		return nil, withLines(err, misspeltVariables(l))
	}
	if origins := l.Origins(); len(origins) > 0 {
		c.origins = origins
	}
	c.warnings = slices.Concat(c.warnings, l.Warnings(), c.slowHeartbeats(), misspeltVariables(l), platformHints(l))
	return c, nil
}

// withLines adds lines to an error's text.
func withLines(err error, lines []string) error {
	if len(lines) == 0 {
		return err
	}
	return fmt.Errorf("%w\n%s", err, strings.Join(lines, "\n"))
}

func (l *loader) finish() (*Config, error) {
	// Validating a half-read file would only report its mistakes again, less clearly.
	if err := l.Err(); err != nil {
		return nil, err
	}
	l.applyOverrides()
	l.validate()
	if err := l.Err(); err != nil {
		return nil, err
	}
	return l.config, nil
}

// Masked returns the configuration as YAML, with every default filled in and every secret hidden.
func (c *Config) Masked() ([]byte, error) { return document.Encode(c) }

// Origin names the variables or the flag that the value of a key such as redis.url came from, or returns "".
func (c *Config) Origin(key string) string { return c.origins[key] }

// Warnings returns a line for each setting that is accepted but is ignored or unsafe.
// Each begins with its key, variable or file, and none holds a secret.
func (c *Config) Warnings() []string {
	if c.Redis == nil {
		return slices.Clone(c.warnings)
	}
	return slices.Concat(c.warnings, c.Redis.warnings(c.Origin("redis.url")))
}
