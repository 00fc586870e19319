package tps

import (
	"encoding/json"
	"slices"
	"testing"
	"unicode/utf8"

	"manifold/broker"
)

func FuzzParseRequest(f *testing.F) {
	for _, seed := range []string{
		`{"type":"PING"}` + "\r\n",
		`{"type":"LISTEN","nonce":"n","data":{"topics":["b","a","b"],"auth_token":"oauth:t"}}`,
		`{"type":"UNLISTEN","nonce":-1e3,"data":{"topics":["\ud800","\u0000"]}}`,
		`{"type":"LISTEN","nonce":"\"\\","nonce":[],"data":{"topics":{"0":"a"}}}`,
		`{"\u0074ype":"LISTEN","data":[{"topics":["a"]}]}`,
		`[{"type":"PING"}]`, `{"type":"LISTEN"`, "", "\xff",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, frame string) {
		r, err := parseRequest(frame, false)
		if response := responseFrame(r.nonce, codeOK).Payload; !json.Valid(response) || !utf8.Valid(response) {
			t.Fatalf("%q is answered with %q", frame, response)
		}
		if err != nil {
			return
		}
		if !json.Valid([]byte(frame)) || !slices.Contains([]string{typePing, typeListen, typeUnlisten}, r.kind) ||
			(r.kind != typePing) != (len(r.topics) > 0) || !slices.IsSorted(r.topics) {
			t.Fatalf("%q passes as %+v", frame, r)
		}
		var revoked struct{ Data struct{ Topics []string } }
		if err := json.Unmarshal(revokedFrame(r.topics).Payload, &revoked); err != nil || !slices.Equal(revoked.Data.Topics, r.topics) {
			t.Fatalf("the topics %q come back as %q, %v", r.topics, revoked.Data.Topics, err)
		}
	})
}

func TestMessageFrameIsSizedInOneAllocation(t *testing.T) {
	m := &broker.Message{Target: broker.Target{Kind: broker.TargetTopic, Name: "a"}, Type: broker.JSON, Data: `{"text":"a\nb"}`}
	if payload := messageFrame(m).Payload; len(payload) != cap(payload) {
		t.Errorf("%s has room for %d bytes", payload, cap(payload))
	}
}
