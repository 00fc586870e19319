package pusher

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
)

const (
	exampleTime  = 1353088179
	exampleBody  = `{"name":"foo","channels":["project-3"],"data":"{\"some\":\"data\"}"}`
	exampleAuth  = "auth_key=" + testKey + "&auth_timestamp=1353088179&auth_version=1.0"
	exampleQuery = exampleAuth + "&body_md5=ec365a775a4cd0599faeb73354201b6f" +
		"&auth_signature=da454824c97ba181a32ccc17a72625ba02771f50b50e1e7430e47a1f3f457e6c"
)

func sign(text string) string {
	mac := hmac.New(sha256.New, []byte(testSecret))
	mac.Write([]byte(text))
	return hex.EncodeToString(mac.Sum(nil))
}

func newSignedRequest(method, path, rawQuery string) (*signedRequest, error) {
	q, err := parseQuery(rawQuery, documentedForm)
	return &signedRequest{method: method, path: path, rawQuery: rawQuery, query: q}, err
}

func TestPublishedAuthVectorsVerify(t *testing.T) {
	app := testApp(t, "")
	for text, digest := range map[string]string{
		`1234.1234:private-foobar`: "58df8b0c36d6982b82c3ecf6b4662e34fe8c25bba48f5369f135bf843651c3a4",
		`1234.1234:presence-foobar:{"user_id":10,"user_info":{"name":"Mr. Channels"}}`: "31935e7d86dba64c2a90aed31fdc61869f9b22ba9d8863bba239c03ca481bc80",
		`1234.1234::user::{"id":"12345"}`:                                              "4708d583dada6a56435fb8bc611c77c359a31eebde13337c16ab43aa6de336ba",
	} {
		if err := checkAuth(app, testKey+":"+digest, text, ""); err != nil {
			t.Errorf("%s: %v", text, err)
		}
		for _, auth := range []string{digest, "other:" + digest, testKey + ":" + digest[:62], testKey + ":" + digest + "00", testKey + ":" + sign(text+" ")} {
			if err := checkAuth(app, auth, text, ""); err == nil || strings.Contains(err.Error(), digest) {
				t.Errorf("%s with %s: %v", text, auth, err)
			}
		}
	}
}

func TestPublishedRequestVerifiesForExactlyTenMinutes(t *testing.T) {
	app := testApp(t, "")
	request, err := newSignedRequest(http.MethodPost, "/apps/3/events", exampleQuery)
	if err != nil {
		t.Fatal(err)
	}
	for offset, want := range map[int64]string{
		0:    "",
		600:  "",
		-600: "",
		601:  "auth_timestamp 1353088179 is 601 s behind the server's clock, 1353088780 (the limit is 600 s)",
		-601: "auth_timestamp 1353088179 is 601 s ahead of the server's clock, 1353087578 (the limit is 600 s)",
	} {
		got := ""
		if err := request.verify(app, time.Unix(exampleTime+offset, 0)); err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("at %+d s: got %q, want %q", offset, got, want)
		}
	}
	if err := request.verifyBody(exampleBody); err != nil {
		t.Error(err)
	}
	for _, body := range []string{"", exampleBody + " "} {
		if request.verifyBody(body) == nil {
			t.Errorf("the body %q passed", body)
		}
	}
}

func TestExtremeTimestampsDoNotWrapAround(t *testing.T) {
	for _, text := range []string{"-9223372036854775808", "-9223372035501687629", "9223372036854775807", "1353088179000", "1353088179.5"} {
		if checkTimestamp(text, exampleTime) == nil {
			t.Errorf("%s passed", text)
		}
	}
}

func TestQueryHasALimitOfParameters(t *testing.T) {
	most := strings.Repeat("channels[]=a&", maxParameters-1) + "name=e"
	if q, err := parseQuery(most, documentedForm); err != nil || len(q) != maxParameters {
		t.Errorf("%d parameters, %v", len(q), err)
	}
	if _, err := parseQuery(most+"&data=", documentedForm); err == nil {
		t.Error("one too many passed")
	}
}

// Without the secret, no request verifies but the example, however it is spelled.
func FuzzRequestForgery(f *testing.F) {
	f.Add("POST", "/apps/3/events", exampleQuery, exampleBody)
	f.Add("POST", "/apps/3/%65vents", "&"+exampleQuery+"&", exampleBody)
	f.Add("POST", "/apps/3/events", strings.Replace(exampleQuery, "&body_md5", "%26body_md5", 1), "")
	f.Add("GET", "/apps/3/events%", exampleQuery+"&info=a;b&%zz", "{}")
	app := testApp(f, "")
	f.Fuzz(func(t *testing.T, method, path, rawQuery, body string) {
		request, err := newSignedRequest(method, path, rawQuery)
		if err != nil || request.verify(app, time.Unix(exampleTime, 0)) != nil || request.verifyBody(body) != nil {
			return
		}
		if decoded, _ := url.PathUnescape(path); method != "POST" || decoded != "/apps/3/events" || body != exampleBody || len(request.query) != 5 {
			t.Errorf("%s %s?%s with %q passed", method, path, rawQuery, body)
		}
	})
}

// Whatever is signed unescaped and sent escaped verifies.
func FuzzRequestSigning(f *testing.F) {
	f.Add("a b/é", "semi;colon=@,")
	f.Add("100%", "a+b&c=%41")
	app := testApp(f, "")
	f.Fuzz(func(t *testing.T, user, value string) {
		signature := sign("GET\n/apps/3/users/" + user + "\n" + exampleAuth + "&info=" + value)
		request, err := newSignedRequest(http.MethodGet, "/apps/3/users/"+url.PathEscape(user),
			"info="+url.QueryEscape(value)+"&auth_signature="+signature+"&"+exampleAuth)
		if err == nil {
			err = request.verify(app, time.Unix(exampleTime, 0))
		}
		if err != nil || request.query.get("info") != value {
			t.Errorf("%q and %q: %v", user, value, err)
		}
	})
}
