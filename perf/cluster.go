package perf

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/penstock/penstock/meta/pgstore/localpg"
)

const nodeCount = 3

func (srv *server) nodes() []*server { return append([]*server{srv}, srv.others...) }

func (srv *server) addNodes() {
	for i := 2; i <= nodeCount; i++ {
		other := newServer(filepath.Join(srv.dir, fmt.Sprint("node", i)))
		other.secretKey = srv.secretKey
		srv.others = append(srv.others, other)
	}
}

// each stops at the first node that fails.
func (srv *server) each(do func(*server) error) error {
	err := do(srv)
	for _, other := range srv.others {
		if err == nil {
			err = other.explain(do(other))
		}
	}
	return err
}

func (srv *server) startPenstockCluster(ctx context.Context, binary, postgresDir string) (err error) {
	// Its folder lies beside the nodes', which another user could not enter.
	if srv.database, err = localpg.Start(ctx, localpg.Config{BinDir: postgresDir, Parent: filepath.Dir(srv.dir)}); err != nil {
		return err
	}
	srv.addNodes()
	flags, secret := []string{"--metadata", srv.database.URL("postgres"), "--peer-listen", anyLoopbackPort}, rand.Text()
	err = srv.each(func(node *server) error {
		return node.launchPenstock(ctx, binary, driveCount/nodeCount, flags, "PENSTOCK_CLUSTER_SECRET="+secret)
	})
	if err != nil {
		return err
	}
	return srv.each(func(node *server) error { return node.awaitWrites(ctx) })
}

func (srv *server) startMinIOCluster(ctx context.Context, binary string) error {
	srv.addNodes()
	if err := chooseAddresses(srv.nodes()...); err != nil {
		return err
	}
	var urls []string
	for _, node := range srv.nodes() {
		drives, err := node.makeDrives(driveCount / nodeCount)
		if err != nil {
			return err
		}
		for _, drive := range drives {
			urls = append(urls, "http://"+node.address+drive)
		}
	}
	if err := srv.each(func(node *server) error { return node.launchMinIO(ctx, binary, urls) }); err != nil {
		return err
	}
	return srv.each(func(node *server) error { return node.awaitWrites(ctx) })
}

func (srv *server) addresses() (all []string) {
	for _, node := range srv.nodes() {
		all = append(all, node.address)
	}
	return all
}

// cpuTime covers every node and the database.
func (srv *server) cpuTime() (time.Duration, error) { return sumOver(srv, cpuTime, familyCPUTime) }

// peakBytes adds the nodes' peaks, and what the database holds now.
func (srv *server) peakBytes() (int64, error) {
	return sumOver(srv, peakResidentBytes, familyResidentBytes)
}

func sumOver[T ~int64](srv *server, ofNode, ofDatabase func(pid int) (T, error)) (total T, err error) {
	if srv.database != nil {
		total, err = ofDatabase(srv.database.PID())
	}
	for _, node := range srv.nodes() {
		value, nodeErr := ofNode(node.process.Pid)
		total, err = total+value, errors.Join(err, nodeErr)
	}
	return total, err
}
