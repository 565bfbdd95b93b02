package test

import (
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

const siteCORS = `<CORSConfiguration>
<CORSRule><ID>site</ID><AllowedOrigin>https://*.example.com</AllowedOrigin><AllowedMethod>PUT</AllowedMethod><AllowedMethod>POST</AllowedMethod>
<AllowedHeader>X-Amz-*</AllowedHeader><ExposeHeader>ETag</ExposeHeader><MaxAgeSeconds>60</MaxAgeSeconds></CORSRule>
<CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule>
</CORSConfiguration>`

func TestCORSConfigurationSurvivesBadReplacements(t *testing.T) {
	b := sharedBucket(t)
	b.do("GET", "", request{Query: "cors"}).WantError(t, 404, "NoSuchCORSConfiguration")
	b.do("PUT", "", checkedBody("cors", siteCORS)).Want(t, 200)
	for _, bad := range [][3]string{
		{"PUT", "PATCH", "InvalidRequest"}, {"X-Amz-*", "*-*", "InvalidRequest"}, {"ETag", "*", "InvalidRequest"},
		{"60", "soon", "MalformedXML"}, {"<AllowedOrigin>*</AllowedOrigin>", "", "MalformedXML"},
	} {
		b.do("PUT", "", checkedBody("cors", strings.Replace(siteCORS, bad[0], bad[1], 1))).WantError(t, 400, bad[2])
	}
	wantEqual(t, "XML declarations", strings.Count(string(b.do("GET", "", request{Query: "cors"}).Body), "<?xml"), 1)
	got, err := b.server.AWS().GetBucketCors(t.Context(), &s3.GetBucketCorsInput{Bucket: &b.name})
	harness.Check(t, err)
	wantEqual(t, "rules", len(got.CORSRules), 2)
	wantList(t, "methods", got.CORSRules[0].AllowedMethods, "PUT", "POST")
	wantList(t, "headers", got.CORSRules[0].AllowedHeaders, "X-Amz-*")
	wantEqual(t, "the age that was not given", got.CORSRules[1].MaxAgeSeconds, nil)
	b.do("DELETE", "", request{Query: "cors"}).Want(t, 204)
	b.do("GET", "", request{Query: "cors"}).WantError(t, 404, "NoSuchCORSConfiguration")
}

func TestPreflightIsAnsweredBeforeAuthentication(t *testing.T) {
	b := sharedBucket(t)
	const site = "https://app.example.com"
	ask := func(target, origin, method, headers string) wire.Response {
		return b.Exchange(t, "OPTIONS", []byte("OPTIONS /"+b.name+target+" HTTP/1.1\r\nHost: "+b.Address+"\r\nOrigin: "+origin+
			"\r\nAccess-Control-Request-Method: "+method+"\r\nAccess-Control-Request-Headers: "+headers+"\r\n\r\n"))
	}
	ask("/k", site, "PUT", "").WantError(t, 403, "AccessForbidden")
	b.do("PUT", "", checkedBody("cors", siteCORS)).Want(t, 200)
	for _, target := range []string{"", "?delete", "/k", "/k?uploadId=1&partNumber=1", "/k?torrent", "/k?X-Amz-Signature=wrong"} {
		ask(target, site, "PUT", "x-amz-date,X-Amz-Meta-A").Want(t, 200).WantHeader(t, header{
			"access-control-allow-origin": site, "access-control-allow-methods": "PUT, POST", "access-control-allow-credentials": "true",
			"access-control-allow-headers": "x-amz-date, x-amz-meta-a", "access-control-max-age": "60",
		})
	}
	ask("/k", "https://example.com.other.test", "PUT", "").WantError(t, 403, "AccessForbidden")
	ask("/k", site, "DELETE", "").WantError(t, 403, "AccessForbidden")
	ask("/k", site, "PUT", "x-amz-date, range").WantError(t, 403, "AccessForbidden")
	ask("/k", "", "PUT", "").WantError(t, 400, "BadRequest")
	ask("/k", site, "", "").WantError(t, 400, "BadRequest")
}

func TestCORSHeadersComeWithAnswersAndErrors(t *testing.T) {
	b := sharedBucket(t)
	b.do("PUT", "", checkedBody("cors", siteCORS)).Want(t, 200)
	const site, allow = "https://app.example.com", "Access-Control-Allow-Origin"
	fromSite := request{Header: header{"origin": site}}
	b.do("PUT", "k", fromSite).Want(t, 200).WantHeader(t, header{allow: site, "access-control-expose-headers": "ETag"})
	b.do("GET", "absent", fromSite).Want(t, 404).WantHeader(t, header{allow: "*"})
	stranger := b
	stranger.SecretKey = "wrong"
	stranger.do("PUT", "k", fromSite).Want(t, 403).WantHeader(t, header{allow: site})
	wantEqual(t, "without an origin", b.do("GET", "k", request{}).Header.Get(allow), "")
	wantEqual(t, "for a method without a rule", b.do("DELETE", "k", fromSite).Header.Get(allow), "")
	b.do("DELETE", "", request{Query: "cors"}).Want(t, 204)
	wantEqual(t, "without rules", b.do("PUT", "k", fromSite).Header.Get(allow), "")
}
