package s3proto

import "bytes"

// Replay makes the body readable once more, after ReadAll has returned it as
// document. The Payload keeps document until Conn.Finish.
func (p *Payload) Replay(document []byte) { p.src = bytes.NewReader(document) }
