package dataplane

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/penstock/penstock/dataplane/internal/console"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
)

// mountConsole adds the console to the admin port, and returns what closes it.
func (n *Node) mountConsole(mux *http.ServeMux) (closeConsole func()) {
	pages, err := console.New(console.Config{
		Accounts: n.accounts, RootAccessKey: n.credentials.accessKey, RootSecretKey: n.credentials.secretKey,
		S3: localAddress(n.s3.Addr()), Admin: localAddress(n.adminPort.Addr()), Secure: n.cfg.TLS != nil,
		BucketPolicy: n.bucketPolicy, Requests: n.requests.Snapshot, Profile: n.cfg.Profile, Now: time.Now, Logger: n.cfg.Logger,
	})
	if err != nil {
		n.cfg.Logger.Error("the console is off", "error", err)
		return func() {}
	}
	mux.Handle(console.Prefix, pages)
	mux.Handle("GET /{$}", http.RedirectHandler(console.Prefix, http.StatusFound))
	return pages.Close
}

func (n *Node) bucketPolicy(name string) (policy []byte, err error) {
	bucket, err := n.engine.Objects.Bucket([]byte(name))
	if err == nil {
		policy, err = n.engine.Objects.Document(bucket, meta.PolicyDocument)
	}
	if errors.Is(err, object.ErrNoSuchBucket) || errors.Is(err, object.ErrNoSuchDocument) {
		return nil, nil
	}
	return policy, err
}

// localAddress is where the node itself reaches a listener.
func localAddress(listener net.Addr) netip.AddrPort {
	address := listener.(*net.TCPAddr).AddrPort()
	ip := address.Addr().Unmap()
	if ip.IsUnspecified() {
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return netip.AddrPortFrom(ip, address.Port())
}
