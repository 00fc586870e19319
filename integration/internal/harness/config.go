package harness

import (
	"hash/crc32"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// The access keys of a cluster whose configuration names none.
const (
	AccessKey    = "primary-access-key-for-tests-0123456789"
	SecondaryKey = "secondary-access-key-for-tests-0123456789"
)

// document is a YAML mapping. It keeps the test's own scalars as they were written.
type document struct{ *yaml.Node }

func parseDocument(t testing.TB, text string) document {
	t.Helper()
	var file yaml.Node
	if err := yaml.Unmarshal([]byte(text), &file); err != nil {
		t.Fatalf("the test's configuration: %v\n%s", err, text)
	}
	if len(file.Content) == 0 {
		return document{&yaml.Node{Kind: yaml.MappingNode}}
	}
	return document{file.Content[0]}
}

// find returns the value at a path of keys, or nil.
func (d document) find(path ...string) *yaml.Node {
	if len(path) == 0 {
		return d.Node
	}
	if d.Kind == yaml.AliasNode {
		return document{d.Alias}.find(path...)
	}
	for i := 0; i+1 < len(d.Content); i += 2 {
		if strings.EqualFold(d.Content[i].Value, path[0]) {
			return document{d.Content[i+1]}.find(path[1:]...)
		}
	}
	return nil
}

func (d document) text(path ...string) string {
	if node := d.find(path...); node != nil {
		return node.Value
	}
	return ""
}

// fill sets the value at a path of keys, unless there is one.
func (d document) fill(t testing.TB, value any, path ...string) {
	t.Helper()
	if d.Tag == "!!null" {
		*d.Node = yaml.Node{Kind: yaml.MappingNode}
	}
	child := d.find(path[0])
	if child == nil {
		child = &yaml.Node{Kind: yaml.MappingNode}
		if len(path) == 1 {
			must(t, child.Encode(value))
		}
		d.Content = append(d.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: path[0]}, child)
	}
	if len(path) > 1 {
		document{child}.fill(t, value, path[1:]...)
	}
}

func (d document) hubNames() []string {
	var names []string
	if hubs := d.find("hubs"); hubs != nil {
		for i := 0; i < len(hubs.Content); i += 2 {
			names = append(names, hubs.Content[i].Value)
		}
	}
	return names
}

func (d document) accessKeys() []string {
	keys := d.find("access_keys")
	if keys.Kind == yaml.ScalarNode {
		return []string{keys.Value}
	}
	var list []string
	for _, key := range keys.Content {
		list = append(list, key.Value)
	}
	return list
}

// configure completes the test's configuration for this node.
func (n *Node) configure(t testing.TB, text string) document {
	t.Helper()
	d := parseDocument(t, text)
	for name, hub := range n.cluster.options.Hubs {
		d.fill(t, parseDocument(t, hub).Node, "hubs", name)
	}
	d.fill(t, n.Addr, "listen")
	d.fill(t, n.AdminAddr, "admin", "listen")
	d.fill(t, []string{AccessKey, SecondaryKey}, "access_keys")
	d.fill(t, "4s", "drain")
	if n.redisURL != "" {
		d.fill(t, n.redisURL, "redis", "url")
		if n.cluster.options.steady {
			d.fill(t, "1m", "redis", "node_timeout")
		}
	}
	if server := n.cluster.Redis; server != nil && server.CAFile != "" {
		d.fill(t, server.CAFile, "redis", "ca_file")
	}
	if n.Certificate != nil {
		d.fill(t, n.Certificate.CertFile, "tls", "cert_file")
		d.fill(t, n.Certificate.KeyFile, "tls", "key_file")
	}
	for _, name := range d.hubNames() {
		if d.find("hubs", name, "pusher") != nil {
			d.fill(t, strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(name))), 10), "hubs", name, "pusher", "app_id")
			d.fill(t, "key-"+name, "hubs", name, "pusher", "key")
			d.fill(t, "pusher-secret-of-"+name, "hubs", name, "pusher", "secret")
		}
	}
	return d
}
