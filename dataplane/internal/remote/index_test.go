package remote

import (
	"fmt"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/counterpart"
)

const indexURN = "urn:mysite:es:::domain/objects/_doc"

func TestDocumentsAreIndexedAndDeletedUnderAnyID(t *testing.T) {
	for option, sign := range map[counterpart.Option]func(Endpoint) Endpoint{counterpart.BasicAuth: withPassword, counterpart.SigV4: withKey} {
		c := counterpart.NewElasticsearch(t, "objects", option)
		e := Endpoint{URN: indexURN, URI: c.URL}
		wantTransient(t, must(NewIndex(e)).Put(t.Context(), "anonymous", []byte(`{}`)))
		index, long := must(NewIndex(sign(e))), "x"+strings.Repeat("ü", 500)
		ids := []string{"a/../b c+d?e#f%2F&ü", "..", long + "1", long + "2"}
		for _, id := range ids {
			wantError(t, index.Put(t.Context(), id, []byte(`{"v":1}`)), nil)
			wantError(t, index.Put(t.Context(), id, []byte(`{"v":2}`)), nil)
		}
		if got := c.Documents(); len(got) != len(ids) || string(got[ids[0]]) != `{"v":2}` {
			t.Fatalf("the index has %s", got)
		}
		for _, id := range append(ids, "absent") {
			wantError(t, index.Delete(t.Context(), id), nil)
		}
		if got := c.Documents(); len(got) != 0 {
			t.Fatalf("the index still has %s", got)
		}
	}
}

func TestADocumentThatTheMappingCannotHoldIsPermanent(t *testing.T) {
	index := must(NewIndex(Endpoint{URN: indexURN, URI: counterpart.NewElasticsearch(t, "objects").URL}))
	put := func(tags string) error { return index.Put(t.Context(), "id", []byte(`{"tags":{`+tags+`:"v"}}`)) }
	var many strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&many, `"%d":"v",`, i)
	}
	for _, tags := range []string{`"."`, `" "`, `"a..b"`, `"` + strings.Repeat("a.", 19) + `a"`, many.String() + `"a"`} {
		if err := put(tags); !Permanent(err) {
			t.Errorf("%.50s: got %v", tags, err)
		}
	}
	wantError(t, put(`"`+strings.Repeat("a.", 18)+`a"`), nil)
	wantTransient(t, indexError("PUT", 400, []byte(`{"error":{"type":"illegal_argument_exception","reason":"the alias has no write index"}}`)))
}

func TestOnlyABadDocumentIsPermanent(t *testing.T) {
	c := counterpart.NewElasticsearch(t, "objects")
	if err := must(NewIndex(Endpoint{URN: indexURN, URI: c.URL})).Put(t.Context(), "id", []byte(`{"_id":1}`)); !Permanent(err) {
		t.Fatalf("got %v", err)
	}
	wantTransient(t, must(NewIndex(Endpoint{URN: "urn:mysite:es:::domain/absent/_doc", URI: c.URL})).Put(t.Context(), "id", []byte(`{}`)))
	index := must(NewIndex(Endpoint{URN: indexURN, URI: c.URL, TimeoutSeconds: 0.1}))
	for _, fault := range faults() {
		fault(&c.Switch)
		wantTransient(t, index.Put(t.Context(), "id", []byte(`{}`)))
		wantTransient(t, index.Delete(t.Context(), "id"))
	}
}

func TestAValueThatLooksLikeADateDoesNotMakeItsFieldOne(t *testing.T) {
	for _, operatorWantsDates := range []bool{false, true} {
		c := counterpart.NewElasticsearch(t, "objects")
		if operatorWantsDates {
			c.SetDateDetection(true)
		}
		index := must(NewIndex(Endpoint{URN: indexURN, URI: c.URL}))
		wantError(t, index.Put(t.Context(), "1", []byte(`{"key":"2024-01-01"}`)), nil)
		if err := index.Put(t.Context(), "2", []byte(`{"key":"photo.jpg"}`)); (err != nil) != operatorWantsDates {
			t.Errorf("with the operator's date detection %v: got %v", operatorWantsDates, err)
		}
	}
}
