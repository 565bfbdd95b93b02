package dataplane

import (
	"fmt"
	"net"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/hwprofiles"
)

// Info describes a running node.
type Info struct {
	// Endpoint and AdminEndpoint are the URLs of the ports.
	Endpoint, AdminEndpoint string
	// AccessKey and SecretKey are the root credentials. CredentialsFile is a
	// file that holds them, if they were generated.
	AccessKey, SecretKey, CredentialsFile string

	Erasure erasure.Scheme
	Profile hwprofiles.Profile
	// Drives counts the members, OnlineDrives those in service, and
	// DirectDrives those among them that are written with direct I/O.
	Drives, OnlineDrives, DirectDrives int
	// Node and PeerAddress are empty, and Nodes is zero, on a single node. In a
	// cluster, the drives above are this node's own.
	Node, PeerAddress string
	Nodes             int
	// Kernels names the SIMD code in use.
	Kernels string
	// Refusal says why writes are refused, or is empty.
	Refusal string
	// NewDataSurvives is how many failed drives a write would survive if it were made now.
	// What is stored may survive fewer, which Status tells.
	NewDataSurvives int
	// Warnings are sentences for the operator.
	Warnings []string
}

// Info returns the node's present state.
func (n *Node) Info() Info {
	drives := n.engine.Drives
	info := Info{
		Endpoint: n.url(n.s3.Addr()), AdminEndpoint: n.url(n.adminPort.Addr()),
		AccessKey: n.credentials.accessKey, SecretKey: n.credentials.secretKey, CredentialsFile: n.credentials.file,
		Erasure: drives.Scheme(), Profile: n.cfg.Profile, Drives: len(drives.Local()),
		Kernels: n.engine.Hashes.Kernels() + ", " + erasure.Kernel(), Refusal: n.engine.Refusal(),
	}
	info.NewDataSurvives, _ = n.engine.NewDataSurvives()
	devices := map[uint64]bool{}
	for _, d := range drives.Local() {
		if !d.Online() {
			continue
		}
		info.OnlineDrives++
		if d.Direct() {
			info.DirectDrives++
		}
		devices[d.Device()] = true
	}
	warn := func(applies bool, format string, args ...any) {
		if applies {
			info.Warnings = append(info.Warnings, fmt.Sprintf(format, args...))
		}
	}
	warn(len(devices) < info.OnlineDrives, "The %d drives share %d device(s), so one hardware failure can take several of them.", info.OnlineDrives, len(devices))
	warn(n.engine.Created && n.engine.Cluster == nil, "All folders were blank, so this is a new, empty store. If it should have data, stop it and mount the drives.")
	warn(info.OnlineDrives < info.Drives, "%d of the %d drives are out of service.", info.Drives-info.OnlineDrives, info.Drives)
	warn(info.Erasure.Parity == 0, "There is no parity: losing a drive loses data.")
	warn(info.DirectDrives < info.OnlineDrives, "%d drive(s) refuse direct I/O, and are written through the page cache.", info.OnlineDrives-info.DirectDrives)
	if cluster := n.engine.Cluster; cluster != nil {
		info.Node, info.PeerAddress = cluster.ID().String(), cluster.Address
		for _, member := range cluster.View().Nodes {
			if !member.Removed {
				info.Nodes++
			}
		}
		warn(n.engine.Created, "The database was empty, so this is a new cluster. If it should have data, stop it and check --metadata.")
	}
	info.Warnings = append(info.Warnings, n.engine.Warnings()...)
	return info
}

// url gives an address that listens everywhere as one that a local client can use.
func (n *Node) url(addr net.Addr) string {
	tcp := *addr.(*net.TCPAddr)
	if tcp.IP.IsUnspecified() {
		tcp.IP = net.IPv4(127, 0, 0, 1)
	}
	if n.cfg.TLS != nil {
		return "https://" + tcp.String()
	}
	return "http://" + tcp.String()
}
