package api

import (
	"encoding/binary"
	"errors"
	"net/url"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/meta"
)

func TestAPolicyComesBackAsJSONHoweverItWasSaved(t *testing.T) {
	w := newTenants(t)
	plain := `{"Id":"café","Statement":` + toAll("Allow", `"Action":"s3:GetObject"`) + "}\r\n"
	wide, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+plain)))
	w.check(err)
	wantPlain := func() {
		if got := w.root.do("GET", "/files?policy", "").body; got != plain {
			t.Errorf("got %q", got)
		}
	}
	for _, saved := range []string{"\ufeff" + plain, string(wide)} {
		w.root.do("PUT", "/files?policy", saved).want(204, "")
		wantPlain()
	}
	w.storePolicy("\ufeff" + plain)
	wantPlain()
	w.root.do("PUT", "/files?policy", "{\n“Statement”: []}").want(400, "line 2, column 1 has the unexpected character")
}

// storePolicy gives /files a policy without the checks of PutBucketPolicy.
func (w *tenants) storePolicy(document string) {
	b, err := w.Objects.Bucket([]byte("files"))
	w.check(err)
	w.check(w.Objects.SetDocument(b, meta.PolicyDocument, []byte(document)))
}

func TestADenyThatCannotApplyIsRefusedButAStoredOneLoads(t *testing.T) {
	w := newTenants(t)
	const misspelt = `"Effect":"Deny","Action":"s3:GetObject","Resource":"arn:aws:s3:::Files/private/*"`
	document := `{"Statement":[` + toAll("Allow", `"Action":"s3:GetObject"`) + `,{"Principal":"*",` + misspelt + `}]}`
	w.root.do("PUT", "/files?policy", document).want(400, "<Code>MalformedPolicy</Code>")
	w.storePolicy(document)
	w.anonymous.do("GET", "/files/key", "").want(200, "secret data")

	group := `{"Statement":[{"Effect":"Allow","Action":"*","Resource":"*"},{` + misspelt + `}]}`
	w.root.callSTS(url.Values{"Policy": {group}}).want(400, "MalformedPolicyDocument")
	if err := w.Accounts.UpdateGroup("acme", "homes", []byte(group), nil); !errors.Is(err, accounts.ErrInvalid) {
		t.Errorf("a group took it: %v", err)
	}
	w.check(w.Accounts.Provision([]byte(`{"tenants":[{"name":"rival","groups":[{"name":"g","policy":` + group + `}]}]}`)))
	w.check(w.Accounts.CreateUser("rival", "bob", []string{"g"}))
	key, err := w.Accounts.CreateKey("rival", "bob", inTenDays())
	w.check(err)
	visitor{r: w.rig, access: key.AccessKey, secret: key.SecretKey}.do("GET", "/", "").want(200, "")
	for _, warning := range []string{"bucket=files", "group=g"} {
		if log := w.lines.String(); strings.Count(log, warning) != 1 || !strings.Contains(log, "Files/private") {
			t.Errorf("the log lacks one warning with %s:\n%s", warning, log)
		}
	}
}
