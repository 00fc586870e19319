package listener

import (
	"crypto/tls"
	"fmt"
	"net"
	"sync/atomic"

	"manifold/config"
	"manifold/internal/authority"
)

// Certificates holds a listener's TLS settings, which can be replaced while it serves.
type Certificates struct {
	current atomic.Pointer[tls.Config]
}

// Load reads the files. After an error, the settings before it stay in force.
func (c *Certificates) Load(files *config.TLS) error {
	certificate, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile)
	if err != nil {
		return fmt.Errorf("tls.cert_file and tls.key_file: %w", err)
	}
	// WebSockets need HTTP/1.1.
	settings := &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}}
	unverified, verified := tls.NoClientCert, tls.NoClientCert
	switch files.ClientCertificates {
	case "optional":
		unverified, verified = tls.RequestClientCert, tls.VerifyClientCertIfGiven
	case "required":
		unverified, verified = tls.RequireAnyClientCert, tls.RequireAndVerifyClientCert
	}
	settings.ClientAuth = unverified
	if files.ClientCAFile != "" {
		settings.ClientAuth = verified
		if settings.ClientCAs, err = authority.Read("tls.client_ca_file", files.ClientCAFile); err != nil {
			return err
		}
	}
	c.current.Store(settings)
	return nil
}

// Secure makes a listener speak TLS, with whatever was last loaded.
func (c *Certificates) Secure(plain net.Listener) net.Listener {
	return tls.NewListener(plain, &tls.Config{
		MinVersion:         tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return c.current.Load(), nil },
	})
}
