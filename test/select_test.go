package test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	"github.com/minio/minio-go/v7"
	"github.com/parquet-go/parquet-go"

	"github.com/penstock/penstock/test/internal/harness"
)

const (
	censusQuery = `SELECT STNAME, CENSUS2010POP, POPESTIMATE2015, CAST((POPESTIMATE2015 - CENSUS2010POP) AS DECIMAL) / CENSUS2010POP * 100.0
		FROM S3Object WHERE NAME = STNAME`
	censusCSV    = "NAME, STNAME, CENSUS2010POP, POPESTIMATE2015\nAlabama,Alabama,4779736,4854803\nAbbeville city,Alabama,2688,2602\n"
	censusAnswer = "Alabama,4779736,4854803,1.5705260708959658022953568983726297854\n"
)

var headedCSV = types.InputSerialization{CSV: &types.CSVInput{FileHeaderInfo: types.FileHeaderInfoUse}}

func (b bucket) openQuery(key, statement string, in types.InputSerialization, options ...func(*s3.SelectObjectContentInput)) (*s3.SelectObjectContentEventStream, error) {
	input := &s3.SelectObjectContentInput{
		Bucket: &b.name, Key: &key, Expression: &statement, ExpressionType: types.ExpressionTypeSql,
		InputSerialization: &in, OutputSerialization: &types.OutputSerialization{CSV: &types.CSVOutput{}},
	}
	for _, option := range options {
		option(input)
	}
	output, err := b.server.AWS().SelectObjectContent(b.t.Context(), input)
	if err != nil {
		return nil, err
	}
	return output.GetStream(), nil
}

func drain(stream *s3.SelectObjectContentEventStream, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer stream.Close()
	var records strings.Builder
	missing := errors.New("the stream lacks Stats or End")
	stated := false
	for event := range stream.Events() {
		switch e := event.(type) {
		case *types.SelectObjectContentEventStreamMemberRecords:
			records.Write(e.Value.Payload)
		case *types.SelectObjectContentEventStreamMemberStats:
			stated = aws.ToInt64(e.Value.Details.BytesReturned) == int64(records.Len())
		case *types.SelectObjectContentEventStreamMemberEnd:
			if stated {
				missing = nil
			}
		}
	}
	if err := stream.Err(); err != nil {
		return records.String(), err
	}
	return records.String(), missing
}

func (b bucket) wantRecords(key, statement string, in types.InputSerialization, want string, options ...func(*s3.SelectObjectContentInput)) {
	b.t.Helper()
	got, err := drain(b.openQuery(key, statement, in, options...))
	harness.Check(b.t, err)
	wantEqual(b.t, key+": "+statement, got, want)
}

func wantSelectError(t *testing.T, err error, code, part string) {
	t.Helper()
	if e, ok := errors.AsType[smithy.APIError](err); !ok || e.ErrorCode() != code || !strings.Contains(e.ErrorMessage(), part) {
		t.Errorf("got %v, want %s with %q", err, code, part)
	}
}

func parquetOf[T any](t *testing.T, rows []T, options ...parquet.WriterOption) []byte {
	var file bytes.Buffer
	harness.Check(t, parquet.Write(&file, rows, options...))
	return file.Bytes()
}

// numbered returns a CSV whose column n counts from 1 to rows.
func numbered(rows int) []byte {
	data := []byte("n,text\n")
	for n := 1; n <= rows; n++ {
		data = fmt.Appendf(data, "%d,\"row %[1]d, with some words to fill the line\"\n", n)
	}
	return data
}

func sumAnswer(rows int) string { return fmt.Sprintf("%d,%d\n", rows, rows*(rows+1)/2) }

const sumQuery = "SELECT COUNT(*), SUM(n) FROM S3Object"

func TestTheCensusQueryGivesTheSpecsAnswerFromEveryFormat(t *testing.T) {
	suite.OverBothSchemes(t, func(t *testing.T, server *harness.Server) {
		b := newBucket(t, server)
		type place struct {
			NAME, STNAME                   string
			CENSUS2010POP, POPESTIMATE2015 int64
		}
		var zipped bytes.Buffer
		z := gzip.NewWriter(&zipped)
		_, _ = z.Write([]byte(censusCSV))
		harness.Check(t, z.Close())
		b.put("csv", []byte(censusCSV))
		b.put("gzip", zipped.Bytes())
		b.put("parquet", parquetOf(t, []place{{"Alabama", "Alabama", 4779736, 4854803}, {"Abbeville city", "Alabama", 2688, 2602}}, parquet.Compression(&parquet.Snappy)))
		b.put("json", []byte(`{"NAME":"Alabama","STNAME":"Alabama","CENSUS2010POP":4779736,"POPESTIMATE2015":4854803}`))

		b.wantRecords("csv", censusQuery, headedCSV, censusAnswer)
		b.wantRecords("gzip", censusQuery, types.InputSerialization{CSV: headedCSV.CSV, CompressionType: types.CompressionTypeGzip}, censusAnswer)
		b.wantRecords("parquet", censusQuery, types.InputSerialization{Parquet: &types.ParquetInput{}}, censusAnswer)
		b.wantRecords("json", censusQuery, types.InputSerialization{JSON: &types.JSONInput{Type: types.JSONTypeLines}}, censusAnswer)
	})
}

func TestBothSDKsReadRecordsAndErrorsInMidStream(t *testing.T) {
	const rows = 20_000
	b, data := sharedBucket(t), numbered(rows)
	b.put("good", data)
	b.put("bad", append(bytes.Clone(data), "many,x\n"...))
	const statement = "SELECT CAST(n AS INT), text FROM S3Object"
	want, place := string(data[len("n,text\n"):]), fmt.Sprint("line ", rows+2)

	b.wantRecords("good", statement, headedCSV, want)
	got, err := drain(b.openQuery("bad", statement, headedCSV))
	wantSelectError(t, err, "CastFailed", place)
	wantEqual(t, "the bytes before the error", len(got), len(want))

	options := minio.SelectObjectOptions{Expression: statement, ExpressionType: minio.QueryExpressionTypeSQL}
	options.InputSerialization.CSV, options.OutputSerialization.CSV = &minio.CSVInputOptions{}, &minio.CSVOutputOptions{}
	options.InputSerialization.CSV.SetFileHeaderInfo(minio.CSVFileHeaderInfoUse)
	options.RequestProgress.Enabled = true
	for _, key := range []string{"good", "bad"} {
		results, err := b.server.Minio(t).SelectObjectContent(t.Context(), b.name, key, options)
		harness.Check(t, err)
		got, err := io.ReadAll(results)
		harness.SameBytes(t, key, got, []byte(want))
		if key == "good" {
			harness.Check(t, err)
			wantEqual(t, "BytesScanned", results.Stats().BytesScanned, int64(len(data)))
			wantEqual(t, "the last progress", results.Progress().BytesReturned, int64(len(want)))
		} else if err == nil || !strings.Contains(err.Error(), place) {
			t.Errorf("minio-go got %v", err)
		}
		harness.Check(t, results.Close())
	}
}

func TestEarlyFaultsOfAQueryAreHTTPErrors(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", []byte(censusCSV))
	_, err := b.openQuery("absent", sumQuery, headedCSV)
	wantSelectError(t, err, "NoSuchKey", "")
	for statement, part := range map[string]string{"SELECT NAME,\n FROM S3Object": "line 2", "SELECT town FROM S3Object": "STNAME"} {
		if _, err = b.openQuery("k", statement, headedCSV); err == nil || !strings.Contains(err.Error(), "400") || !strings.Contains(err.Error(), part) {
			t.Errorf("%q: got %v", statement, err)
		}
	}
	b.do("POST", "k", request{Query: "select", Body: []byte("<a/>")}).WantError(t, 400, "InvalidArgument")
}

func TestAdjoiningScanRangesGiveEachRecordOnce(t *testing.T) {
	b, data := sharedBucket(t), numbered(30_000)
	b.put("k", data)
	var got strings.Builder
	const step = 300_007
	for start := int64(0); start < int64(len(data)); start += step {
		records, err := drain(b.openQuery("k", "SELECT n, text FROM S3Object", headedCSV, func(in *s3.SelectObjectContentInput) {
			in.ScanRange = &types.ScanRange{Start: aws.Int64(start), End: aws.Int64(start + step - 1)}
		}))
		harness.Check(t, err)
		got.WriteString(records)
	}
	harness.SameBytes(t, "the ranges", []byte("n,text\n"+got.String()), data)
}

func TestQueriesReadEncryptedMultipartAndDegradedObjects(t *testing.T) {
	t.Parallel()
	const rows = 120_000
	b, data := newBucket(t, suite.Start(t, harness.Config{TLS: true, Args: []string{"--erasure", "4+2"}})), numbered(rows)
	type row struct {
		N    int64  `parquet:"n"`
		Text string `parquet:"text"`
	}
	table := make([]row, rows)
	for i := range table {
		table[i] = row{int64(i + 1), fmt.Sprint("row ", i)}
	}
	key := customerKey("", "a")
	b.do("PUT", "customer", request{Body: data, Header: joined(key)}).Want(t, 200)
	b.do("PUT", "parquet", request{Body: parquetOf(t, table, parquet.MaxRowsPerRowGroup(25_000)), Header: joined(managedKey)}).Want(t, 200)
	u := b.startUpload("parts", joined(managedKey))
	u.complete(nil, u.putPart(1, data[:minPartBytes+3]), u.putPart(2, data[minPartBytes+3:])).Want(t, 200)

	check := func(b bucket) {
		b.wantRecords("parts", sumQuery, headedCSV, sumAnswer(rows))
		b.wantRecords("parquet", sumQuery, types.InputSerialization{Parquet: &types.ParquetInput{}}, sumAnswer(rows))
		b.wantRecords("customer", sumQuery, headedCSV, sumAnswer(rows), func(in *s3.SelectObjectContentInput) {
			const name = "x-amz-server-side-encryption-customer-"
			in.SSECustomerAlgorithm, in.SSECustomerKey, in.SSECustomerKeyMD5 = aws.String("AES256"), aws.String(key[name+"key"]), aws.String(key[name+"key-md5"])
		})
		_, err := b.openQuery("customer", sumQuery, headedCSV)
		wantSelectError(t, err, "InvalidRequest", "customer-provided key")
	}
	check(b)
	b.server.Stop(t)
	harness.Check(t, os.RemoveAll(b.server.Drives[0]))
	b.server.Drives = b.server.Drives[1:]
	harness.Rot(t, b.server.Drives[0])
	b.server.Start(t)
	check(b.on(t, b.server))
}
