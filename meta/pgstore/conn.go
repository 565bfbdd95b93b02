package pgstore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// roundTripTimeout is how long a server may be silent before it is given up.
const roundTripTimeout = 5 * time.Second

var errWarned = errors.New("the commit may not have reached the standby")

// conn is a connection, for one goroutine at a time.
type conn struct {
	pg *pgconn.PgConn
	// server names the process that it leads to.
	server string
	// prepared maps statements to their names.
	prepared map[string]string
	broken   bool
	// warned says that the server sent a warning. That is all that tells a
	// commit whose wait for the standby was cancelled from one that succeeded.
	warned bool
}

// step is a statement. Arguments and results are in binary form.
type step struct {
	sql  string
	args [][]byte
	row  func(row)
}

// row is valid during the call that it is passed to.
type row [][]byte

func (r row) int(column int) int64 { return int64(binary.BigEndian.Uint64(r[column])) }
func (r row) bool(column int) bool { return len(r[column]) == 1 && r[column][0] != 0 }

func (c *conn) close() {
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	_ = c.pg.Close(ctx) // The socket is closed either way.
}

// note marks the connection broken unless the error came from a working primary.
func (c *conn) note(err error) error {
	if code := sqlState(err); err != nil && (code == "" || code == readOnly || c.pg.IsClosed()) {
		c.broken = true
	}
	return err
}

// script runs statements that have no arguments, as one transaction.
func (c *conn) script(sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), roundTripTimeout)
	defer cancel()
	return c.note(c.pg.Exec(ctx, sql).Close())
}

// run sends the steps in one round trip, and returns the first error. A Sync
// follows each, because only after one does the server time an idle transaction:
// so a node that stops between two steps loses its locks too.
func (c *conn) run(steps ...step) error {
	ctx, cancel := context.WithTimeout(context.Background(), roundTripTimeout)
	defer cancel()
	for _, s := range steps {
		if c.prepared[s.sql] == "" {
			name := "s" + strconv.Itoa(len(c.prepared))
			if _, err := c.pg.Prepare(ctx, name, s.sql, nil); err != nil {
				return c.note(err)
			}
			c.prepared[s.sql] = name
		}
	}
	pipeline, formats := c.pg.StartPipeline(ctx), []int16{pgtype.BinaryFormatCode}
	for _, s := range steps {
		pipeline.SendQueryPrepared(c.prepared[s.sql], s.args, formats, formats)
		pipeline.SendPipelineSync()
	}
	err := pipeline.Flush()
	for i := 0; i < len(steps) && err == nil; i++ {
		if err = receive(pipeline, steps[i].row); err == nil {
			_, err = pipeline.GetResults()
		}
	}
	return c.note(cmp.Or(err, pipeline.Close()))
}

func receive(pipeline *pgconn.Pipeline, each func(row)) error {
	result, err := pipeline.GetResults()
	if err != nil {
		return err
	}
	rows, ok := result.(*pgconn.ResultReader)
	if !ok {
		return errors.New("the server answered out of turn")
	}
	for rows.NextRow() {
		if each != nil {
			each(rows.Values())
		}
	}
	_, err = rows.Close()
	return err
}

// commit runs the steps and commits. It succeeds only if that is durable.
func (c *conn) commit(steps ...step) error {
	c.warned = false
	err := c.run(append(steps, step{sql: "COMMIT"})...)
	if err == nil && c.warned {
		return errWarned
	}
	return err
}

func intArg(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// bytesArg keeps an empty slice from being taken for NULL.
func bytesArg(p []byte) []byte {
	if p == nil {
		return []byte{}
	}
	return p
}

// array builds a one-dimensional array argument. The zero value is empty.
type array struct {
	encoded []byte
	len     int
}

const arrayHeaderBytes = 20

func (a *array) add(element []byte) {
	if a.len == 0 {
		a.encoded = make([]byte, arrayHeaderBytes, 1024)
	}
	a.encoded = append(binary.BigEndian.AppendUint32(a.encoded, uint32(len(element))), element...)
	a.len++
}

// arg finishes an array that has elements of the given type, at least one.
func (a *array) arg(elementType uint32) []byte {
	// Dimensions, whether there are nulls, type, length, first index.
	for i, field := range [...]uint32{1, 0, elementType, uint32(a.len), 1} {
		binary.BigEndian.PutUint32(a.encoded[4*i:], field)
	}
	return a.encoded
}

// byteaArgs finishes arrays of bytea.
func byteaArgs(arrays ...*array) [][]byte {
	args := make([][]byte, len(arrays))
	for i, a := range arrays {
		args[i] = a.arg(pgtype.ByteaOID)
	}
	return args
}
