//go:build platform

package platform

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/counterpart"
	"github.com/penstock/penstock/test/internal/harness"
)

const hookURN = "urn:site:webhook:::hook"

// topics sends every event under each prefix to the URN that follows it.
func topics(pairs ...string) string {
	text := "<NotificationConfiguration>"
	for i := 0; i < len(pairs); i += 2 {
		text += fmt.Sprintf("<TopicConfiguration><Id>rule%d</Id><Topic>%s</Topic><Event>s3:ObjectCreated:*</Event><Event>s3:ObjectRemoved:*</Event>"+
			"<Filter><S3Key><FilterRule><Name>prefix</Name><Value>%s</Value></FilterRule></S3Key></Filter></TopicConfiguration>", i, pairs[i+1], pairs[i])
	}
	return text + "</NotificationConfiguration>"
}

type eventRecord struct {
	EventName, EventSource string
	S3                     struct {
		Bucket struct{ ARN string }
		Object struct {
			Key, Sequencer string
			Size           int
		}
	}
}

func eventsOf(t *testing.T, messages []counterpart.Message) (events []eventRecord) {
	for _, m := range messages {
		var message struct{ Records []eventRecord }
		harness.Check(t, json.Unmarshal(m.Body, &message))
		events = append(events, message.Records...)
	}
	return events
}

func TestEveryKindOfWriteIsAnnouncedInOrder(t *testing.T) {
	const snsURN, kafkaURN = "arn:aws:sns:us-east-1:123456789012:events", "urn:site:kafka:::events"
	s, hook, sns, kafka := newSite(t), counterpart.NewWebhook(t), counterpart.NewSNS(t, snsURN), counterpart.NewKafka(t, "events")
	s.define(endpointFields{"urn": hookURN, "uri": hook.URL})
	s.define(endpointFields{"urn": snsURN, "uri": sns.URL, "access_key": counterpart.AccessKey, "secret_key": counterpart.SecretKey})
	s.define(endpointFields{"urn": kafkaURN, "uri": kafka.URL})
	for i, inbox := range []*counterpart.Inbox{&hook.Inbox, &sns.Inbox, &kafka.Inbox} {
		urn, bucket := []string{hookURN, snsURN, kafkaURN}[i], fmt.Sprint("/bucket", i)
		s.ok("PUT", bucket, "")
		s.ok("PUT", bucket+"?notification", topics("in/", urn))
		wantPart(t, s.ok("GET", bucket+"?notification", "").Body, "<Topic>"+urn+"</Topic>")
		key := bucket + "/in/a b"
		s.ok("PUT", bucket+"/out", "unannounced")
		s.ok("DELETE", key, "")
		s.ok("PUT", key, "data")
		s.ok("PUT", key+"?tagging", tagging("red"))
		s.ok("PUT", key, "", "x-amz-copy-source", bucket+"/out")
		s.uploadParts(key, "part")
		batch := "<Delete><Object><Key>in/a b</Key></Object></Delete>"
		sum := md5.Sum([]byte(batch))
		s.ok("POST", bucket+"?delete", batch, "content-md5", base64.StdEncoding.EncodeToString(sum[:]))
		s.ok("PUT", bucket+"?versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")
		marker := s.ok("DELETE", key, "").Header.Get("x-amz-version-id")
		s.ok("DELETE", key+"?versionId="+marker, "")
		s.drained(urn)
		var names, sequencers []string
		for _, e := range eventsOf(t, inbox.Wait(t, 7)) {
			_, name, _ := strings.Cut(e.EventName, ":")
			names, sequencers = append(names, name), append(sequencers, e.S3.Object.Sequencer)
			wantText(t, "subject", e.EventSource+" "+e.S3.Bucket.ARN+" "+e.S3.Object.Key, "sgws:s3 urn:sgws:s3:::"+bucket[1:]+" in/a+b")
		}
		wantText(t, urn, strings.Join(names, " "), "Put Put Copy CompleteMultipartUpload Delete DeleteMarkerCreated Delete")
		if !slices.IsSorted(sequencers) {
			t.Errorf("sequencers fall: %v", sequencers)
		}
	}
}

func TestAnUploadFromAFormIsAnnouncedAsAPost(t *testing.T) {
	s, hook := newSite(t), counterpart.NewWebhook(t)
	s.define(endpointFields{"urn": hookURN, "uri": hook.URL})
	s.ok("PUT", "/bucket", "")
	s.ok("PUT", "/bucket?notification", strings.Replace(topics("", hookURN), "Created:*", "Created:Post", 1))
	s.ok("PUT", "/bucket/put", "unannounced")
	signed, err := s3.NewPresignClient(s.AWS()).PresignPostObject(t.Context(), &s3.PutObjectInput{Bucket: new("bucket"), Key: new("posted")})
	harness.Check(t, err)
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for name, value := range signed.Values {
		harness.Check(t, form.WriteField(name, value))
	}
	file, err := form.CreateFormFile("file", "name")
	harness.Check(t, err)
	fmt.Fprint(file, "data")
	harness.Check(t, form.Close())
	answer, err := http.Post(s.Endpoint+"/bucket", form.FormDataContentType(), &body)
	harness.Check(t, err)
	answer.Body.Close()
	s.drained(hookURN)
	var got []string
	for _, e := range eventsOf(t, hook.Messages()) {
		got = append(got, fmt.Sprintf("%s %s %d", e.EventName, e.S3.Object.Key, e.S3.Object.Size))
	}
	wantText(t, "events after "+answer.Status, strings.Join(got, ", "), "ObjectCreated:Post posted 4")
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	s := newSite(t)
	s.define(endpointFields{"urn": hookURN, "uri": counterpart.NewWebhook(t).URL})
	s.ok("PUT", "/bucket", "")
	s.do("PUT", "/bucket?notification", topics("", "urn:site:webhook:::unknown")).WantError(t, 400, "InvalidArgument")
	s.do("PUT", "/bucket?notification", topics("a", hookURN, "ab", hookURN)).WantError(t, 400, "InvalidArgument")
	s.do("PUT", "/bucket?replication", replication(hookURN, "")).WantError(t, 400, "InvalidArgument")
	s.do("PUT", "/bucket?replication", replication(hookURN, "<Filter/>")).WantError(t, 400, "MalformedXML")
	wantPart(t, s.do("PUT", "/bucket?replication", replication("urn:site:s3:::none", "")).Want(t, 400).Body,
		"Unable to save the replication policy. The specified endpoint URN does not exist: urn:site:s3:::none.")
	s.do("GET", "/bucket?replication", "").WantError(t, 404, "ReplicationConfigurationNotFoundError")
}

func TestSickEndpointsHoldUpNoOtherAndKillLosesNothing(t *testing.T) {
	const keys, writes = 5, 10
	names := []string{"healthy", "down", "slow", "throttling"}
	hooks := map[string]*counterpart.Webhook{}
	var endpoints []endpointFields
	var rules []string
	for _, name := range names {
		hooks[name] = counterpart.NewWebhook(t)
		endpoints, rules = append(endpoints, endpointFields{"urn": hookURN + name, "uri": hooks[name].URL}), append(rules, name, hookURN+name)
	}
	endpoints[slices.Index(names, "throttling")]["events_per_request"] = 7
	hooks["down"].Down()
	hooks["slow"].Stall()
	hooks["throttling"].Throttle(http.StatusTooManyRequests)
	s := newSite(t, "--accounts", jsonFile(t, map[string]any{"tenants": []any{map[string]any{"name": "default", "endpoints": endpoints}}}))
	s.ok("PUT", "/bucket", "")
	s.ok("PUT", "/bucket?notification", topics(rules...))
	for n := range keys * writes {
		for _, name := range names {
			s.ok("PUT", fmt.Sprint("/bucket/", name, n%keys), strings.Repeat("x", n/keys+1))
		}
	}
	hooks["healthy"].Wait(t, keys*writes)
	harness.Eventually(t, "the backlog and its error to show", func() bool {
		q := s.queue(hookURN + "down")
		return q.Backlog == keys*writes && q.LastError != ""
	})
	s.Kill()
	for _, hook := range hooks {
		hook.Up()
	}
	s.Start(t)
	for _, name := range names {
		s.drained(hookURN + name)
		highest := map[string]int{}
		for _, e := range eventsOf(t, hooks[name].Messages()) {
			o := e.S3.Object
			if o.Size > highest[o.Key]+1 {
				t.Errorf("%s: write %d came after write %d", o.Key, o.Size, highest[o.Key])
			}
			highest[o.Key] = max(highest[o.Key], o.Size)
		}
		for n := range keys {
			wantText(t, name+"'s last write", fmt.Sprint(highest[fmt.Sprint(name, n)]), fmt.Sprint(writes))
		}
	}
}

func TestMessagesThatAreGivenUpAreListed(t *testing.T) {
	s := newSite(t)
	hook := counterpart.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "poison") {
			w.WriteHeader(http.StatusUnprocessableEntity)
		}
	})
	s.define(endpointFields{"urn": hookURN, "uri": hook.URL, "events_per_request": 10})
	s.ok("PUT", "/bucket", "")
	s.ok("PUT", "/bucket?notification", topics("", hookURN))
	s.ok("PUT", "/bucket/poison", "")
	s.ok("PUT", "/bucket/fine", "")
	s.drained(hookURN)
	wantText(t, "failures", fmt.Sprint(s.queue(hookURN).Failed), "1")
	wantPart(t, s.admin("endpoint", "failures", "default", hookURN), "poison")

	hook.Down()
	s.ok("PUT", "/bucket/stranded", "")
	s.admin("endpoint", "delete", "default", hookURN)
	harness.Eventually(t, "the backlog to be given up", func() bool {
		return strings.Contains(string(s.admin("endpoint", "failures", "default", hookURN)), "stranded")
	})
}

func TestTheSearchIndexFollowsObjects(t *testing.T) {
	const urn = "urn:site:es:::domain/objects/_doc"
	s, index := newSite(t), counterpart.NewElasticsearch(t, "objects")
	s.define(endpointFields{"urn": urn, "uri": index.URL})
	s.ok("PUT", "/bucket", "")
	s.ok("PUT", "/bucket?x-ntap-sg-metadata-notification", "<MetadataNotificationConfiguration><Rule><Status>Enabled</Status><Prefix/>"+
		"<Destination><Urn>"+urn+"</Urn></Destination></Rule></MetadataNotificationConfiguration>")
	s.ok("PUT", "/bucket/a/b", "data", "x-amz-meta-age", "25")
	s.drained(urn)
	s.ok("PUT", "/bucket/a/b?tagging", tagging("red"))
	s.drained(urn)
	wantPart(t, index.Documents()["bucket_a/b"], `"size":4,"md5":"8d777f385d3dfec8815d20f7496026dc","region":"us-east-1","metadata":{"age":"25"},"tags":{"colour":"red"}`)
	s.ok("PUT", "/bucket/a/b", "", "x-amz-meta-a..b", "1", "x-amz-meta-a%2e", "2", "x-amz-tagging", ".=3&%20=4&a=5&a.b=6&"+strings.Repeat("d.", 30)+"=7")
	s.drained(urn)
	wantPart(t, index.Documents()["bucket_a/b"], `"metadata":{"a%252e":"2","a%2E%2Eb":"1"},"tags":{"%20":"4","%2E":"3","a":"5","a%2Eb":"6","d%2Ed%2E`)
	index.Down()
	s.ok("DELETE", "/bucket/a/b", "")
	s.ok("DELETE", "/bucket", "")
	index.Up()
	s.drained(urn)
	wantText(t, "documents", fmt.Sprint(len(index.Documents())), "0")
}
