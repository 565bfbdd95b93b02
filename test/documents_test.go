package test

import "testing"

func TestRootsMayBeNamedAfterTheSDKsTypes(t *testing.T) {
	b, data := sharedBucket(t), []byte("data")
	rule := "<Rule><ID>a</ID><Status>Enabled</Status><Filter><Prefix>logs/</Prefix></Filter><Expiration><Days>9</Days></Expiration></Rule>"
	b.do("PUT", "", checkedBody("lifecycle", "<BucketLifecycleConfiguration>"+rule+"</BucketLifecycleConfiguration>")).Want(t, 200)
	var stored struct {
		Prefix string `xml:"Rule>Filter>Prefix"`
	}
	b.do("GET", "", request{Query: "lifecycle"}).Want(t, 200).Decode(t, &stored)
	wantEqual(t, "the prefix", stored.Prefix, "logs/")
	b.do("PUT", "", checkedBody("versioning", "<BucketVersioningConfiguration><Status>Enabled</Status></BucketVersioningConfiguration>")).Want(t, 200)
	u := b.startUpload("k", nil)
	listed := "<Part><PartNumber>1</PartNumber><ETag>" + u.putPart(1, data).ETag + "</ETag></Part>"
	u.send("POST", request{Body: []byte("<CompletedMultipartUpload>" + listed + "</CompletedMultipartUpload>")}).Want(t, 200)
	b.wantObject("k", data)
	b.do("PUT", "", checkedBody("notification", "<Tagging/>")).WantError(t, 400, "MalformedXML")
}

func TestWhatADocumentsReaderWouldDropIsRefused(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", nil)
	for _, entry := range []string{
		`<Object VersionId="null"><Key>k</Key></Object>`, "<Object><Key>k</Key><VersionID>null</VersionID></Object>",
		"<Object><Key>other</Key><Key>k</Key></Object>", "<Object><Key>k<b>2</b></Key></Object>", "<Object><Key>k</Key>null</Object>",
	} {
		b.do("POST", "", checkedBody("delete", "<Delete>"+entry+"</Delete>")).WantError(t, 400, "MalformedXML")
	}
	b.wantObject("k", nil)
	b.do("PUT", "k", checkedBody("tagging", "<Tagging><TagSet><Key>a</Key><Value>b</Value></TagSet></Tagging>")).WantError(t, 400, "MalformedXML")
	b.do("PUT", "k", checkedBody("tagging", `<Tagging><TagSet><Tag Value="b"><Key>a</Key></Tag></TagSet></Tagging>`)).WantError(t, 400, "MalformedXML")
}

func TestElementsThatChangeNothingAreTaken(t *testing.T) {
	b := sharedBucket(t)
	b.do("PUT", "", checkedBody("acl", string(b.do("GET", "", request{Query: "acl"}).Want(t, 200).Body))).Want(t, 200)
	b.do("PUT", "", checkedBody("encryption", "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>"+
		"<SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault><BucketKeyEnabled>false</BucketKeyEnabled>"+
		"</Rule></ServerSideEncryptionConfiguration>")).Want(t, 200)
	b.put("k", nil)
	restore := "<RestoreRequest><Type>SELECT</Type><Description>a</Description><OutputLocation><S3/></OutputLocation></RestoreRequest>"
	b.do("POST", "k", checkedBody("restore", restore)).WantError(t, 501, "XNotImplemented")
}
