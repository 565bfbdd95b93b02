package s3proto

import (
	"fmt"
	"strings"
	"testing"
)

func TestBucketAndKeyAreDecodedButNeverCleaned(t *testing.T) {
	for _, c := range []struct {
		host, target, bucket, key string
		level                     Level
	}{
		{"h", "/", "", "", LevelService},
		{"h", "/b/", "b", "", LevelBucket},
		{"h", "/b//a", "b", "/a", LevelObject},
		{"h", "/b/a//b/../c/", "b", "a//b/../c/", LevelObject},
		{"h", "/b/a+b%20100%25%C3%A4", "b", "a+b 100%ä", LevelObject},
		{"My.B.s3.example.test:9000", "//k", "my.b", "/k", LevelObject},
		{"b.example.test", "/", "b", "", LevelBucket},
		{"s3.example.test", "/b/k", "b", "k", LevelObject},
		{"notexample.test", "/b", "b", "", LevelBucket},
		{"[::1]:9000", "/b", "b", "", LevelBucket},
		{"h", "http://b.example.test/k", "b", "k", LevelObject},
		{"h", "http://h?x", "", "", LevelService},
	} {
		req := parsed(t, "GET "+c.target+" HTTP/1.1\r\nHost: "+c.host+"\r\n\r\n")
		want(t, string(req.Bucket)+"|"+string(req.Key), c.bucket+"|"+c.key)
		want(t, req.Level, c.level)
	}
}

func TestRouteHoldsOnlyWhatSelectsAnOperation(t *testing.T) {
	req := parsed(t, "PUT /b/k?partNumber=1&uploadId=a+b%2B&x-id=Copy&x-ntap-sg-new&prefix HTTP/1.1\r\nHost: h\r\nX-Amz-Copy-Source: a/b\r\n\r\n")
	want(t, req.Route, Route{MethodPut, LevelObject, true, SubresourcesOf(ParamUploadID, ParamSGUnknown)})
	want(t, string(req.Query(ParamUploadID)), "a b+")
	want(t, req.Query(ParamPrefix) != nil && req.Query(ParamMarker) == nil && !req.HasLength(), true)
}

func TestEveryWellKnownNameIsIndexed(t *testing.T) {
	want(t, len(headersByName), int(headerCount))
	want(t, len(paramsByName), int(paramCount))
	for h := HeaderExpect; h < headerCount; h++ {
		want(t, string(parsed(t, put+strings.ToUpper(h.String())+": v \r\n\r\n").Header(h)), "v")
	}
}

func TestMetadataIsLowerCasedAndJoined(t *testing.T) {
	got := ""
	for name, value := range parsed(t, put+"X-Amz-Meta-B: 2\r\nx-amz-meta-a:\r\nx-amz-meta-b: 1\r\nx-amz-metadata-directive: COPY\r\n\r\n").Metadata() {
		got += fmt.Sprintf("%s=%s;", name, value)
	}
	want(t, got, "a=;b=2,1;")
}

func TestHeadHoldsThousandsOfSmallHeaders(t *testing.T) {
	var head strings.Builder
	for i := range 2400 {
		fmt.Fprintf(&head, "x-amz-meta-%05d: value\r\n", 2400-i)
	}
	count := 0
	for range parsed(t, put+head.String()+"\r\n").Metadata() {
		count++
	}
	want(t, count, 2400)
}

func TestOnlyPresignedURLsHoistHeaders(t *testing.T) {
	request := func(query, length string) *Request {
		return parsed(t, "PUT /b/k?X-Amz-Meta-A=1&x-amz-checksum-crc32="+query+" HTTP/1.1\r\nHost: h\r\nContent-Length: "+length+"\r\n\r\n")
	}
	want(t, request("NhCmhg%3D%3D", "5").Lookup("x-amz-meta-a") == nil, true)
	req := request("NhCmhg%3D%3D&X-Amz-Signature=0", "5")
	want(t, string(req.Lookup("x-amz-meta-a"))+string(req.Header(HeaderChecksumCRC32)), "1NhCmhg==")
	const ofEmptyBody = "AAAAAA%3D%3D&x-amz-sdk-checksum-algorithm=CRC32&X-Amz-Signature=0"
	want(t, request(ofEmptyBody, "0").HasHeader(HeaderChecksumCRC32), true)
	req = request(ofEmptyBody, "5")
	want(t, req.HasHeader(HeaderChecksumCRC32) || req.HasHeader(HeaderSDKChecksumAlgorithm), false)
}
