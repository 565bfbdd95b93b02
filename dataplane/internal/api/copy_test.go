package api

import (
	"slices"
	"testing"
)

func TestACopyInPlaceGoesFromEveryEncryptionToEveryOther(t *testing.T) {
	w := newGuarded(t)
	modes := []traitsOf{{}, {managed: true}, {customer: true}}
	for _, bucket := range []string{"/files", "/vault"} {
		for _, from := range modes {
			for _, to := range modes {
				path := bucket + "/self"
				w.root.do("PUT", path, payload, append(from.headers(), "X-Amz-Meta-Mode", "644", "X-Amz-Tagging", "colour=red")...).want(200, "")
				headers := append(to.headers(), "X-Amz-Copy-Source", path)
				if from.customer {
					headers = append(headers, customerKey("Copy-Source-")...)
				}
				if to == (traitsOf{}) && !from.customer {
					w.root.do("PUT", path, "", headers...).want(400, "InvalidRequest")
					headers = append(headers, "X-Amz-Storage-Class", "STANDARD")
				}
				w.root.do("PUT", path, "", headers...).want(200, "CopyObjectResult")
				a := w.root.do("GET", path, "", to.key()...)
				a.want(200, payload)
				managed := a.header.Get("X-Amz-Server-Side-Encryption") != ""
				if managed != (to.managed || from.managed && !to.customer) || a.header.Get("X-Amz-Meta-Mode") != "644" || a.header.Get("X-Amz-Tagging-Count") != "1" {
					t.Errorf("%s from %+v to %+v: %v", bucket, from, to, a.header)
				}
			}
		}
	}
}

func TestACopyInPlaceTakesALockOrTheBucketsEncryption(t *testing.T) {
	w := newGuarded(t)
	self := []string{"X-Amz-Copy-Source", "/vault/key"}
	w.root.do("PUT", "/vault/key", payload).want(200, "")
	w.root.do("PUT", "/vault/key", "", slices.Concat(self, traitsOf{held: true}.headers())...).want(200, "")
	w.root.do("GET", "/vault/key?legal-hold", "").want(200, ">ON<")
	w.root.do("PUT", "/vault?encryption", "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>"+
		"<SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>").want(200, "")
	w.root.do("PUT", "/vault/key", "", self...).want(200, "")
	if a := w.root.do("GET", "/vault/key", ""); a.body != payload || a.header.Get("X-Amz-Server-Side-Encryption") != "AES256" {
		t.Errorf("got %q with %v", a.body, a.header)
	}
}

func TestAPlusInASourceIsASpaceOnlyIfNoKeyHasThePlus(t *testing.T) {
	w := newTenants(t)
	copyOf := func(source string) answer { return w.root.do("PUT", "/files/copy", "", "X-Amz-Copy-Source", source) }
	w.root.do("PUT", "/files/a%20b", "space").want(200, "")
	copyOf("files/a%2Bb").want(404, "NoSuchKey")
	copyOf("files/a+b").want(200, "")
	w.root.do("GET", "/files/copy", "").want(200, "space")
	w.setPolicy("files", `{"Effect":"Deny","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::files/a b"}`)
	copyOf("files/a+b").denied()
	w.root.do("PUT", "/files/a%2Bb", "plus").want(200, "")
	copyOf("files/a+b").want(200, "")
	w.root.do("GET", "/files/copy", "").want(200, "plus")
}

func TestACopyIntoASuspendedBucketNamesTheNullVersion(t *testing.T) {
	w := newTenants(t)
	for _, want := range []string{"", "null"} {
		if got := w.root.do("PUT", "/files/copy", "", "X-Amz-Copy-Source", "/files/key").header.Get("X-Amz-Version-Id"); got != want {
			t.Errorf("the version is %q, want %q", got, want)
		}
		w.root.do("PUT", "/files?versioning", "<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>").want(200, "")
	}
}
