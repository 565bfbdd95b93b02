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

func TestAChangeInPlaceKeepsTheCustomersKey(t *testing.T) {
	w := newGuarded(t)
	w.root.do("PUT", "/vault/key", payload, customerKey("")...).want(200, "")
	self := append(customerKey("Copy-Source-"), "X-Amz-Copy-Source", "/vault/key")
	w.setPolicy("vault", toAll("Deny", `"Action":"s3:PutObject","Condition":{"Null":{"s3:x-amz-server-side-encryption-customer-algorithm":"true"}}`))
	w.root.do("PUT", "/vault/key", "", self...).denied()
	for _, change := range [][]string{
		{"X-Amz-Metadata-Directive", "REPLACE"}, {"X-Amz-Tagging-Directive", "REPLACE"}, {"X-Amz-Checksum-Algorithm", "CRC32"},
		{"X-Amz-Storage-Class", "STANDARD"}, traitsOf{held: true}.headers(), traitsOf{retained: true}.headers(),
	} {
		w.root.do("PUT", "/vault/key", "", slices.Concat(self, change)...).want(200, "")
		w.root.do("GET", "/vault/key", "").want(400, "customer-provided key")
		w.root.do("GET", "/vault/key", "", customerKey("")...).want(200, payload)
		w.root.do("PUT", "/vault/other", "", slices.Concat(self, change)...).denied()
	}
}

const encryptByDefault = "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>" +
	"<SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>"

func TestAnUploadThatIsEncryptedByDefaultIsJudgedAsAPutIs(t *testing.T) {
	w := newGuarded(t)
	w.root.do("PUT", "/vault?encryption", encryptByDefault).want(200, "")
	for absent, allowed := range map[string]traitsOf{"false": {}, "true": {managed: true}} {
		w.setPolicy("vault", toAll("Deny", `"Action":"s3:PutObject","Condition":{"Null":{"s3:x-amz-server-side-encryption":"`+absent+`"}}`))
		w.root.uploadInParts("key", allowed, false)().want(200, "")
		w.root.uploadInParts("key", traitsOf{managed: !allowed.managed}, false)().denied()
	}
	complete := w.root.uploadInParts("key", traitsOf{managed: true}, false)
	w.setPolicy("vault", toAll("Deny", `"Action":"s3:PutObject"`))
	complete().denied()
}

func TestACopyInPlaceTakesALockOrTheBucketsEncryption(t *testing.T) {
	w := newGuarded(t)
	self := []string{"X-Amz-Copy-Source", "/vault/key"}
	w.root.do("PUT", "/vault/key", payload).want(200, "")
	w.root.do("PUT", "/vault/key", "", slices.Concat(self, traitsOf{held: true}.headers())...).want(200, "")
	w.root.do("GET", "/vault/key?legal-hold", "").want(200, ">ON<")
	w.root.do("PUT", "/vault?encryption", encryptByDefault).want(200, "")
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
