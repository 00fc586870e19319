package command

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"go.uber.org/zap"

	"manifold/cmd/manifold/internal/snippets"
	"manifold/config"
	"manifold/gateway"
	"manifold/internal/heap"
)

// Serve runs the gateway.
type Serve struct {
	source
	Listen      string `placeholder:"ADDRESS" help:"The address for clients, or a port on loopback. It wins over the configuration."`
	AdminListen string `placeholder:"ADDRESS" help:"The same for the console and /metrics, or \"off\"."`
}

// Help adds to the command's --help.
func (*Serve) Help() string {
	return `With no file and no credentials in the environment it runs in development mode: on loopback, in memory, with fixed credentials. SIGHUP reloads the configuration. SIGTERM and SIGINT drain the clients, and a second one exits at once.

Example:

  manifold serve --config /etc/manifold/manifold.yaml`
}

// Run returns once ctx has ended and the clients are drained.
func (s *Serve) Run(ctx context.Context, build Build) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	// A log collector that goes away must not take every client with it.
	signal.Ignore(syscall.SIGPIPE)

	// The path is chosen once: a file that vanishes must fail a reload, not start development mode.
	from, err := s.find()
	if err != nil {
		return err
	}
	from.Listen, from.AdminListen = s.Listen, s.AdminListen
	node := server{from: from}
	cfg, err := from.Load()
	if err != nil {
		return err
	}
	if err := node.start(cfg, build); err != nil {
		return withOrigins(cfg, adviseOnAddress(err))
	}
	if cfg.Development {
		node.greet(cfg)
	}

	// A listener that fails ends the gateway, though not ctx.
	tending, stop := context.WithCancel(ctx)
	defer stop()
	go heap.Tend(tending)
	stopped := make(chan error, 1)
	go func() { stopped <- node.gateway.Run(ctx) }()
	for {
		select {
		case err := <-stopped:
			return err
		case <-hangups:
			if err := node.reload(); err != nil {
				node.log.Error("reload refused", zap.Error(err), zap.String("effect", "the previous configuration stays in force"))
			}
		}
	}
}

type server struct {
	from        *config.Source
	development bool
	level       zap.AtomicLevel
	log         *zap.Logger
	gateway     *gateway.Gateway
}

func (s *server) start(cfg *config.Config, build Build) (err error) {
	s.level = zap.NewAtomicLevelAt(levels[cfg.Log.Level])
	s.log = newLogger(cfg.Log.Format, s.level)
	s.log.Info("starting", zap.String("version", build.version), zap.String("config", describe(s.from, cfg)))
	s.development = cfg.Development
	s.warn(cfg)
	s.gateway, err = gateway.New(cfg, gateway.Options{Log: s.log, Version: build.version})
	return err
}

func (s *server) warn(cfg *config.Config) {
	for _, warning := range cfg.Warnings() {
		s.log.Warn("configuration warning", zap.String("warning", warning))
	}
}

// adviseOnAddress adds the flag that chooses another address, if err is a failure to listen.
// The gateway begins such an error with the address's key.
func adviseOnAddress(err error) error {
	switch key, _, _ := strings.Cut(err.Error(), ":"); key {
	case "listen":
		return fmt.Errorf("%w (choose another address with --listen, as in --listen 8081)", err)
	case "admin.listen":
		return fmt.Errorf("%w (choose another address with --admin-listen, as in --admin-listen 9602 or --admin-listen off)", err)
	default:
		return err
	}
}

func (s *server) greet(cfg *config.Config) {
	if err := snippets.Development(os.Stdout, cfg, s.gateway.Addr(), s.gateway.AdminAddr()); err != nil {
		s.log.Warn("cannot print how to connect", zap.Error(err))
	}
}

func (s *server) reload() error {
	cfg, err := s.from.Load()
	if err != nil {
		return err
	}
	if cfg.Development && !s.development {
		return fmt.Errorf("%s no longer holds any credentials", strings.Join(s.from.EnvFiles, ", "))
	}
	if err := s.gateway.Reload(cfg); err != nil {
		return err
	}
	s.level.SetLevel(levels[cfg.Log.Level])
	s.development = cfg.Development
	s.warn(cfg)
	s.log.Info("reloaded", zap.String("config", describe(s.from, cfg)), zap.Int("hubs", len(cfg.Hubs)))
	return nil
}
