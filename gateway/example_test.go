package gateway_test

import (
	"context"
	"fmt"
	"log"
	"net/http"

	"manifold/config"
	"manifold/gateway"
)

func Example() {
	settings, err := config.Parse("embedded", []byte(`
listen: 127.0.0.1:0
admin: {listen: "off"}
hubs: {chat: {pusher: {app_id: "1", key: app-key, secret: app-secret}}}
`), nil)
	if err != nil {
		log.Fatal(err)
	}
	node, err := gateway.New(settings, gateway.Options{})
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- node.Run(ctx) }()

	reply, err := http.Get("http://" + node.Addr() + "/healthz")
	if err != nil {
		log.Fatal(err)
	}
	_ = reply.Body.Close()
	stop()
	fmt.Println(reply.Status, <-stopped)
	// Output: 200 OK <nil>
}
