package api

import (
	"strings"
	"testing"
)

func (w *tenants) block(setting string) answer {
	return w.root.do("PUT", "/files?publicAccessBlock", "<PublicAccessBlockConfiguration><"+setting+">true</"+setting+"></PublicAccessBlockConfiguration>")
}

const toRival = `{"Effect":"Allow","Principal":{"AWS":"` + rivalID + `"},"Action":"s3:GetObject","Resource":"*"}`

func TestThePublicAccessBlockIsStoredAndRemoved(t *testing.T) {
	w := newTenants(t)
	w.root.do("GET", "/files?publicAccessBlock", "").want(404, "NoSuchPublicAccessBlockConfiguration")
	for _, setting := range publicAccessSettings {
		w.block(setting.element).want(200, "")
		w.block("BlockPublicPolicies").want(400, "MalformedXML")
		a := w.root.do("GET", "/files?publicAccessBlock", "")
		if a.element(setting.element) != "true" || strings.Count(a.body, ">false<") != 3 {
			t.Errorf("after %s: %s", setting.element, a.body)
		}
	}
	w.root.do("DELETE", "/files?publicAccessBlock", "").want(204, "")
	w.root.do("GET", "/files?publicAccessBlock", "").want(404, "NoSuchPublicAccessBlockConfiguration")
}

func TestThePublicAccessBlockIsEnforced(t *testing.T) {
	w, open := newTenants(t), toAll("Allow", `"Action":"s3:GetObject"`)
	w.block("BlockPublicPolicy").want(200, "")
	w.root.do("PUT", "/files?policy", `{"Statement":`+open+`}`).denied()
	w.anonymous.do("GET", "/files/key", "").denied()
	w.setPolicy("files", toRival)
	w.root.do("GET", "/files?policyStatus", "").want(200, "<IsPublic>false<")

	w.block("RestrictPublicBuckets").want(200, "")
	w.rivalRoot.do("GET", "/files/key", "").want(200, "secret data")
	w.setPolicy("files", toRival, open)
	w.root.do("GET", "/files?policyStatus", "").want(200, "<IsPublic>true<")
	w.anonymous.do("GET", "/files/key", "").denied()
	w.rivalRoot.do("PUT", "/loot", "").want(200, "")
	w.rivalRoot.do("PUT", "/loot/key", "", "X-Amz-Copy-Source", "/files/key").denied()
	w.nobody.do("GET", "/files/key", "").want(200, "secret data")
	w.root.do("DELETE", "/files?publicAccessBlock", "").want(204, "")
	w.anonymous.do("GET", "/files/key", "").want(200, "secret data")
}

func TestOwnershipControlsStateTheOneOwnership(t *testing.T) {
	w := newTenants(t)
	controls := func(ownership string) string {
		return "<OwnershipControls><Rule><ObjectOwnership>" + ownership + "</ObjectOwnership></Rule></OwnershipControls>"
	}
	w.root.do("PUT", "/files?ownershipControls", controls("ObjectWriter")).want(501, "NotImplemented")
	w.root.do("GET", "/files?ownershipControls", "").want(404, "OwnershipControlsNotFoundError")
	w.root.do("PUT", "/files?ownershipControls", controls(ownerEnforced)).want(200, "")
	w.block("BlockPublicAcls").want(200, "")
	w.root.do("PUT", "/owned", "", "X-Amz-Object-Ownership", ownerEnforced).want(200, "")
	for _, target := range []string{"/files?ownershipControls", "/owned?ownershipControls"} {
		w.root.do("GET", target, "").want(200, ownerEnforced)
		w.root.do("DELETE", target, "").want(204, "")
		w.root.do("GET", target, "").want(404, "OwnershipControlsNotFoundError")
	}
	w.root.do("GET", "/files?publicAccessBlock", "").want(200, "<BlockPublicAcls>true<")
}
