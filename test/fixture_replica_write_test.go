package test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

// writePagesAndReplicas uses one drive and short segments. That makes extents
// as small as they get, and a manifest needs over 256 of them for a second page.
func writePagesAndReplicas(u unpackedRelease, m *releaseManifest, _ *fixtureOutside) {
	m.Erasure = "1+0"
	u.erasure = m.Erasure
	w := u.startWriting(m, 1, "base = 'small-vm'\nblock_size = '256KiB'\nsegment_size = '1MiB'\nsmall_object_threshold = '8KiB'\n")
	w.writeReplicas()
	w = w.create("pages", request{})
	w.writePages()
	w.writeUnfinished()
	u.finishWriting(w)
	u.wantRecords("m", 4) // two pages each for the object and its copy
}

func (w releaseWriter) writePages() {
	const fullParts, lastPartBytes = 13, stripedBytes
	// Zeros keep the archive small, and the offsets among them make every block different.
	data := make([]byte, fullParts*minPartBytes+lastPartBytes)
	for offset := 0; offset < len(data); offset += 128 * kib {
		binary.BigEndian.PutUint32(data[offset:], uint32(offset+1))
	}
	u := w.startUpload("long", nil)
	var parts []part
	for offset := 0; offset < len(data); offset += minPartBytes {
		parts = append(parts, u.putPart(len(parts)+1, data[offset:min(offset+minPartBytes, len(data))]))
	}
	u.complete(nil, parts...).Want(w.t, 200)
	w.do("PUT", "copy", request{Header: header{"x-amz-copy-source": w.name + "/long"}}).Want(w.t, 200)

	w.object("long", "", data, nil, nil)
	const secondPage = fullParts * minPartBytes
	w.read("long", fixtureRead{Method: "GET", Query: fmt.Sprint("partNumber=", len(parts)), Status: 206, SHA256: wire.SHA256(data[secondPage:])})
	acrossPages := header{"range": fmt.Sprint("bytes=", secondPage-mib, "-")}
	w.read("copy", fixtureRead{Method: "GET", Sent: acrossPages, Status: 206, SHA256: wire.SHA256(data[secondPage-mib:])})
}

// writeReplicas makes the node its own other grid, so that the store has the records of both ends.
func (w releaseWriter) writeReplicas() {
	const urn, status = "urn:site:s3:::replicas", "x-ntap-sg-cgr-replication-status"
	authority, err := os.ReadFile(w.server.CAFile)
	harness.Check(w.t, err)
	setEndpoint := func(fields map[string]any) {
		fields["urn"], fields["grid"], fields["access_key"], fields["secret_key"] = urn, true, w.AccessKey, w.SecretKey
		text, err := json.Marshal(fields)
		harness.Check(w.t, err)
		w.run("endpoint set default", savedOnWindows(w.t, string(text)))
	}
	setEndpoint(map[string]any{"uri": w.server.Endpoint, "ca_cert": string(authority)})
	w.run("tenant update default --allow-replicas")
	locking := request{Header: header{"x-amz-bucket-object-lock-enabled": "true"}}
	source, replicas := w.create("originals", locking), w.create("replicas", locking)
	source.configure("replication", "<ReplicationConfiguration><Rule><Status>Enabled</Status><Prefix/><DeleteMarkerReplication><Status>Enabled</Status>"+
		"</DeleteMarkerReplication><Destination><Bucket>"+urn+"</Bucket></Destination></Rule></ReplicationConfiguration>", urn)

	described := joined(managedKey, header{"x-amz-meta-note": "two words", "x-amz-object-lock-legal-hold": "ON"})
	old, oldID := source.store("key", stripedBytes, joined(described, header{"x-amz-tagging": "colour=blue"}))
	current, currentID := source.store("key", 30, nil)
	source.store("deleted", 1, nil)
	marker := source.do("DELETE", "deleted", request{}).Want(w.t, 204).Header.Get("x-amz-version-id")
	harness.Eventually(w.t, "the replicas", func() bool { return strings.Contains(w.run("endpoint list default --json"), `"backlog": 0`) })
	for state, end := range map[string]releaseWriter{"COMPLETED": source, "REPLICA": replicas} {
		end.object("key", "versionId="+oldID, old, nil, joined(described, header{status: state}))
		end.object("key", "", current, nil, header{status: state, "x-amz-version-id": currentID})
		end.document("key", "tagging&versionId="+oldID, "<Key>colour</Key><Value>blue</Value>")
		end.document("", "versions", oldID, currentID, marker, "<DeleteMarker>")
	}

	setEndpoint(map[string]any{"uri": "http://" + fixtureAddress})
	source.put("waiting", []byte("to be replicated"))
	source.object("waiting", "", []byte("to be replicated"), nil, header{status: "PENDING"})
	w.m.Backlog = []string{"POST /replicas/waiting", "to be replicated"}
}
