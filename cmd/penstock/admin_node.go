package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func adminNodeCommand(f *adminFlags) *cobra.Command {
	var asJSON, wait, force bool
	list := &cobra.Command{
		Use:   "list",
		Short: "List the nodes",
		Args:  cobra.NoArgs,
		RunE:  f.run(func(c adminCall) error { return c.listNodes(asJSON) }),
	}
	list.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	onNode := func(use, short string, act func(adminCall, dataplane.NodeStatus) error) *cobra.Command {
		return &cobra.Command{Use: use + " NODE", Short: short, Args: oneArgument("a node"), RunE: f.run(func(c adminCall) error {
			nodes, err := c.nodes()
			if err != nil {
				return err
			}
			node, err := findNode(nodes, c.args[0])
			if err != nil {
				return err
			}
			return act(c, node)
		})}
	}
	drain := onNode("drain", "Move everything off a running node, so that it can be removed", func(c adminCall, n dataplane.NodeStatus) error { return c.drainNode(n, wait) })
	drain.Flags().BoolVar(&wait, "wait", false, "show progress until the node can be removed")
	remove := onNode("remove", "Take a drained or dead node out, and rebuild what it held", func(c adminCall, n dataplane.NodeStatus) error { return c.removeNode(n, force) })
	remove.Flags().BoolVar(&force, "force", false, "remove a dead node even if some data is readable only with its drives")
	return commandGroup(&cobra.Command{
		Use:   "node",
		Short: "List, drain and remove a cluster's nodes",
		Long:  "List, drain and remove a cluster's nodes. A node joins by starting.\n\nNODE is its peer address, its UUID, or the start of its UUID.",
	}, list, drain, onNode("undrain", "Stop draining a node, and keep it", adminCall.undrainNode), remove)
}

func (c adminCall) nodes() ([]dataplane.NodeStatus, error) {
	status, err := c.client.Status(c.Context())
	if err != nil {
		return nil, err
	}
	if status.ClusterStatus == nil {
		return nil, errors.New("this server is a single node, and in no cluster")
	}
	return status.Nodes, nil
}

func (c adminCall) listNodes(asJSON bool) error {
	nodes, err := c.nodes()
	switch {
	case err != nil:
		return err
	case asJSON:
		return printPrintableJSON(c.OutOrStdout(), nodes)
	}
	return c.printf("%s", nodeTable(nodes))
}

func nodeTable(nodes []dataplane.NodeStatus) string {
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "NODE\tADDRESS\tHOST\tSTATE\tDRIVES\tSTORED\tLEASES")
	for _, n := range nodes {
		_, _ = fmt.Fprintf(table, "%.8s\t%s\t%s\t%s\t%d\t%s\t%s\n", printable(n.ID), printable(cmp.Or(n.Address, "-")), printable(cmp.Or(n.Host, "-")),
			printable(n.State), n.Drives, sizeText(n.StoredBytes), printable(cmp.Or(strings.Join(n.Leases, ","), "-")))
	}
	_ = table.Flush() // A Builder takes everything.
	for _, n := range nodes {
		for _, other := range n.Unreachable {
			fmt.Fprintf(&b, "%.8s cannot reach %.8s\n", printable(n.ID), printable(other))
		}
	}
	return b.String()
}

func findNode(nodes []dataplane.NodeStatus, name string) (dataplane.NodeStatus, error) {
	found := slices.DeleteFunc(slices.Clone(nodes), func(n dataplane.NodeStatus) bool {
		return n.Address != name && !strings.HasPrefix(n.ID, strings.ToLower(name))
	})
	switch len(found) {
	case 0:
		return dataplane.NodeStatus{}, fmt.Errorf("no node has the address or ID %q; see 'penstock admin node list'", name)
	case 1:
		return found[0], nil
	}
	return dataplane.NodeStatus{}, fmt.Errorf("%q fits %d nodes; give enough of the ID to tell them apart", name, len(found))
}

func (c adminCall) drainNode(n dataplane.NodeStatus, wait bool) error {
	status, err := c.client.SetNodeDraining(c.Context(), n.ID, true)
	if err != nil {
		return err
	}
	if !wait {
		return c.printf("Node %.8s is being drained. Keep it running until 'penstock admin node list' shows it as drained.\n", printable(n.ID))
	}
	var failure error
	_, err = c.await(status, func(s dataplane.Status) (string, bool) {
		if s.ClusterStatus == nil {
			failure = errors.New("the server is no longer in a cluster")
			return "", true
		}
		now, gone := findNode(s.Nodes, n.ID)
		switch {
		case gone != nil || now.Drives == 0:
			return "", true
		case !now.Draining:
			failure = errors.New("the drain was cancelled, so the node must stay")
		case s.Repair.Running:
			return "Draining: " + progressText(s.Repair), false
		case s.UnreadableExtents > 0 && !s.Stale && now.StoredBytes > 0:
			failure = errors.New("the drain goes on, but may never end. " + s.Verdict)
		}
		return fmt.Sprintf("Draining: %s are left on the node", sizeText(now.StoredBytes)), failure != nil
	})
	if err = cmp.Or(err, failure); err != nil {
		return err
	}
	return c.printf("Node %.8s is drained. Take it out with 'penstock admin node remove %.8s'.\n", printable(n.ID), printable(n.ID))
}

func (c adminCall) undrainNode(n dataplane.NodeStatus) error {
	if _, err := c.client.SetNodeDraining(c.Context(), n.ID, false); err != nil {
		return err
	}
	return c.printf("Node %.8s is not being drained, and stays a member.\n", printable(n.ID))
}

func (c adminCall) removeNode(n dataplane.NodeStatus, force bool) error {
	if _, err := c.client.RemoveNode(c.Context(), n.ID, force); err != nil {
		return err
	}
	return c.printf("Node %.8s is removed. Whatever it held is rebuilt now; follow that with 'penstock admin status'.\n", printable(n.ID))
}
