package pusher_test

import (
	"cmp"
	"crypto/md5"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"manifold/integration/internal/harness"
)

// handSigned is a request that says apart what is signed and what is sent, as SDKs differ in both.
type handSigned struct {
	method, sentPath, signedPath string
	// Each query holds parameters that sort after the auth ones, and starts with "&".
	sentQuery, signedQuery string
	body                   string
}

func (r handSigned) send(t *testing.T, h *harness.Hub) harness.Response {
	t.Helper()
	method := cmp.Or(r.method, http.MethodGet)
	auth := fmt.Sprintf("auth_key=%s&auth_timestamp=%d&auth_version=1.0", h.Key, time.Now().Unix())
	if r.body != "" {
		auth += fmt.Sprintf("&body_md5=%x", md5.Sum([]byte(r.body)))
	}
	signature := harness.HMAC(h.Secret, method+"\n"+r.signedPath+"\n"+auth+r.signedQuery)
	// The order on the wire is not the signed one.
	target := r.sentPath + "?auth_signature=" + signature + r.sentQuery + "&" + auth
	return h.Do(t, h.Request(method, target, "application/json", r.body))
}

func TestEachSDKsWayOfSigningIsAccepted(t *testing.T) {
	t.Parallel()
	h, other := nodes(t, plain)
	other.Pusher().Subscribe("semi;colon=@,")
	app := "/apps/" + h.AppID
	list, one := app+"/channels", app+"/channels/semi;colon=@,"
	const filter, listed, occupied = "&filter_by_prefix=semi;colon=@", `{"channels":{"semi;colon=@,":{}}}`, `{"occupied":true}`
	const emptyMD5 = "&body_md5=d41d8cd98f00b204e9800998ecf8427e"
	for name, test := range map[string]struct {
		sentPath, signedPath, sentQuery, signedQuery, want string
	}{
		"raw semicolon":          {list, list, filter, filter, listed},
		"escaped value":          {list, list, "&filter_by_prefix=semi%3Bcolon%3D%40", filter, listed},
		"key in upper case":      {list, list, "&FILTER_BY_PREFIX=semi;colon=@", filter, listed},
		"unknown parameter":      {one, one, "&zone=a+b", "&zone=a b", occupied},
		"raw plus and percent":   {one, one, "&zone=a+100%", "&zone=a+100%", occupied},
		"raw plus":               {one, one, "&zone=a+b", "&zone=a+b", occupied},
		"MD5 of nothing":         {one, one, emptyMD5, emptyMD5, occupied},
		"path signed unescaped":  {list + "/semi%3Bcolon%3D%40%2C", one, "", "", occupied},
		"path signed escaped":    {list + "/semi%3Bcolon=@,", list + "/semi%3Bcolon=@,", "", "", occupied},
		"prefix kept, unsigned":  {"/realtime" + one, one, "", "", occupied},
		"prefix kept and signed": {"/realtime" + one, "/realtime" + one, "", "", occupied},
		"prefix stripped":        {one, "/realtime" + one, "", "", occupied},
	} {
		request := handSigned{sentPath: test.sentPath, signedPath: test.signedPath, sentQuery: test.sentQuery, signedQuery: test.signedQuery}
		if reply := request.send(t, h); reply.Status != http.StatusOK || reply.Body != test.want {
			t.Errorf("%s: got %v", name, reply)
		}
	}
	h.Dial(t, "/realtime"+h.PusherPath(), harness.DialOptions{}).Expect("event", "pusher:connection_established")
}

func TestPathIsNeverCleaned(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	dotted, spared := signedIn(h, "x/../spared-by-dots"), signedIn(h, "spared-by-dots")
	post(h, "/users/x/../spared-by-dots/terminate_connections", object{}).Expect(t, http.StatusOK)
	expectFarewell(t, dotted.Socket, 4009, "terminated")
	spared.Ping()
}

func TestWhatIsNotSignedGets401(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	c := h.Pusher()
	c.Subscribe("signed")
	const body = `{"name":"e","data":"1","channel":"signed"}`
	events, channels := "/apps/"+h.AppID+"/events", "/apps/"+h.AppID+"/channels"

	expectFailure(t, h.Do(t, h.Request(http.MethodPost, events, "application/json", body)), 401, "lacks auth_key")
	expectFailure(t, handSigned{sentPath: channels, signedPath: channels, sentQuery: "&info=user_count"}.send(t, h), 401, "invalid signature")
	expectFailure(t, handSigned{sentPath: channels + "/a", signedPath: channels + "/b"}.send(t, h), 401, "invalid signature")
	expectFailure(t, handSigned{sentPath: channels, signedPath: channels, sentQuery: "&auth_key=x"}.send(t, h), 400, "twice")
	expectFailure(t, get(h, "/channels", "auth_version", "2.0"), 401, "auth_version")

	for signed, text := range map[string]string{strings.Replace(body, "1", "2", 1): "body_md5 is not the MD5", "": "lacks body_md5"} {
		request := h.PusherRequest(http.MethodPost, "/events", nil, signed)
		request.Body, request.ContentLength = io.NopCloser(strings.NewReader(body)), int64(len(body))
		expectFailure(t, h.Do(t, request), 401, text)
	}

	foreign, _ := nodes(t, lenientHub)
	foreign.AppID = h.AppID
	expectFailure(t, foreign.PusherAPI(http.MethodPost, "/events", nil, body), 401, "not one of this app's keys")
	expectNothingMore(t, h, "signed", c)
	shared.Get(t).AwaitLog(t, "refused", plain, "lacks body_md5")
}

func TestTimestampMustBeWithinTenMinutes(t *testing.T) {
	t.Parallel()
	h, _ := nodes(t, plain)
	at := func(offset int64) string { return strconv.FormatInt(time.Now().Unix()+offset, 10) }
	get(h, "/channels/clock", "auth_timestamp", at(-540)).Expect(t, http.StatusOK)
	get(h, "/channels/clock", "auth_timestamp", at(540)).Expect(t, http.StatusOK)
	expectFailure(t, get(h, "/channels/clock", "auth_timestamp", at(-660)), 401, "behind the server's clock")
	expectFailure(t, get(h, "/channels/clock", "auth_timestamp", at(660)), 401, "ahead of the server's clock")
}
