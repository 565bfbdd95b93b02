// Package netio carries requests and responses over TCP or TLS within stated
// limits, and owns the memory budget for their payload. It knows no protocol.
//
// A connection is in one of two modes, and changes between them without losing
// a byte:
//
//   - Polled: netpoll reads the socket, and Conn.Read copies from its buffer.
//     Runs of small requests live here.
//   - Direct: Conn.Read reads the socket straight into the caller's buffer, and
//     waits in the Go runtime's poller.
//
// netpoll reads whatever arrives, however far the handler lags behind, whereas
// in direct mode TCP slows the sender. So a connection is direct until it has
// carried a small request, and becomes so again when a large body is announced,
// a response blocks, or unread input piles up. Writes always go straight to the
// socket, which also serves a client that has half-closed.
package netio
