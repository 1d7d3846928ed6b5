//go:build linux

// Package namespaces gives each node a network namespace. Two bridges join them,
// one for cells and one for management. The bridges live in a further namespace,
// the hub, which has no way out. The host's own namespace is never changed.
package namespaces

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"runtime"
	"strconv"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/veilhop/veilhop/internal/lab/process"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/settings"
)

// The names of the bridges in the hub, and of each node's interfaces on them.
const (
	Air        = "air"
	Management = "management"
)

const directory = "/run/netns"

// ours matches the names that Build gives, and captures the owner's label.
var ours = regexp.MustCompile(`^veilhop-(\d+x\d+)-[a-z0-9_-]+$`)

// A Net is a set of namespaces.
type Net struct {
	Hub   Namespace
	Nodes []Namespace
}

// A Namespace has an address on each bridge.
type Namespace struct {
	Name            string
	Air, Management netip.Addr
	number          int
}

// Family chooses the addresses.
type Family int

// The families.
const (
	IPv4 Family = iota
	IPv6
)

func (f Family) namespace(slug string, number int) Namespace {
	address := func(bridge byte) netip.Addr {
		high, low := byte(number/250), byte(1+number%250)
		if f == IPv6 {
			return netip.AddrFrom16([16]byte{0xfd, 0x76, 0x68, 5: bridge, 14: high, 15: low})
		}
		return netip.AddrFrom4([4]byte{10, 75 + bridge, high, low})
	}
	return Namespace{fmt.Sprintf("veilhop-%s-%s", process.Label(), slug), address(1), address(2), number}
}

// Build makes a namespace for each node.
func Build(network *spec.Network, family Family) (*Net, error) {
	n := &Net{Hub: family.namespace("_hub", 0)}
	for i, slug := range settings.Slugs(network) {
		n.Nodes = append(n.Nodes, family.namespace(slug, i+1))
	}
	err := n.build(network)
	if err == nil {
		return n, nil
	}
	if errors.Is(err, os.ErrPermission) {
		err = errors.New("network namespaces need root, or CAP_SYS_ADMIN and CAP_NET_ADMIN; use sudo, or --net loopback, which needs no privilege")
	}
	return nil, errors.Join(err, n.Remove())
}

// onOwnThread runs f on a thread that ends with it, so that f may change namespace.
func onOwnThread(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		done <- f()
	}()
	return <-done
}

// Enter moves the calling thread, which must be locked for good, into the namespace.
func (n Namespace) Enter() error {
	handle, err := netns.GetFromName(n.Name)
	if err != nil {
		return fmt.Errorf("namespace %s: %w", n.Name, err)
	}
	defer handle.Close()
	return netns.Set(handle)
}

// Do runs f inside the namespace. Sockets that it opens stay there.
func (n Namespace) Do(f func() error) error {
	return onOwnThread(func() error {
		if err := n.Enter(); err != nil {
			return err
		}
		return f()
	})
}

func (n *Net) build(network *spec.Network) error {
	peers := make([][]Namespace, len(n.Nodes))
	for from, node := range network.Nodes {
		for _, to := range node.Neighbours {
			peers[from], peers[to] = append(peers[from], n.Nodes[to]), append(peers[to], n.Nodes[from])
		}
	}
	return onOwnThread(func() error {
		hub, err := netns.NewNamed(n.Hub.Name)
		if err != nil {
			return err
		}
		defer hub.Close()
		for _, name := range []string{Air, Management} {
			// Without snooping the bridge floods every group, as the air would.
			if err := netlink.LinkAdd(&netlink.Bridge{LinkAttrs: n.Hub.attributes(name), MulticastSnooping: new(false)}); err != nil {
				return fmt.Errorf("cannot add a bridge: %w", err)
			}
		}
		if err := n.Hub.configure(nil, n.Nodes); err != nil {
			return err
		}
		for i, node := range n.Nodes {
			groups := 0
			if network.Multicast {
				groups = len(network.Heard(topology.ID(i)))
			}
			if err := node.create(hub, peers[i], n.Hub, groups); err != nil {
				return fmt.Errorf("namespace %s: %w", node.Name, err)
			}
		}
		return nil
	})
}

func (n Namespace) attributes(bridge string) netlink.LinkAttrs {
	attributes := netlink.NewLinkAttrs()
	attributes.Name, attributes.HardwareAddr = bridge, net.HardwareAddr{2, 0x76, bridge[0], 0, byte(n.number >> 8), byte(n.number)}
	return attributes
}

// Port returns the name, in the hub, of the far end of the node's interface.
func (n Namespace) Port(bridge string) string { return fmt.Sprintf("%.3s%d", bridge, n.number) }

// create makes a node's namespace, and leaves the thread in the hub.
func (n Namespace) create(hub netns.NsHandle, peers []Namespace, controller Namespace, groups int) error {
	own, err := netns.NewNamed(n.Name)
	if err != nil {
		return err
	}
	defer own.Close()
	// A node joins the group of each neighbour, and Linux allows 20 unless told. This
	// thread is in the new namespace, so the host's own setting stays.
	if groups > 20 {
		if err := os.WriteFile("/proc/sys/net/ipv4/igmp_max_memberships", []byte(strconv.Itoa(groups)), 0); err != nil {
			return fmt.Errorf("cannot allow %d multicast groups: %w; use medium: fanout", groups, err)
		}
	}
	for _, name := range []string{Air, Management} {
		pair := netlink.NewVeth(n.attributes(name))
		pair.PeerName, pair.PeerNamespace = n.Port(name), netlink.NsFd(hub)
		if err := netlink.LinkAdd(pair); err != nil {
			return fmt.Errorf("cannot add a veth pair: %w", err)
		}
	}
	if err := errors.Join(n.configure(peers, []Namespace{controller}), netns.Set(hub)); err != nil {
		return err
	}
	for _, name := range []string{Air, Management} {
		port := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: n.Port(name)}}
		if err := errors.Join(netlink.LinkSetMaster(port, &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: name}}), netlink.LinkSetUp(port)); err != nil {
			return err
		}
	}
	return nil
}

// configure sets up the interfaces of the thread's namespace. Neighbours are
// static: ARP would hold up cells, and all namespaces share one small table for it.
func (n Namespace) configure(onAir, managed []Namespace) error {
	problems := []error{netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})}
	for name, peers := range map[string][]Namespace{Air: onAir, Management: managed} {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return err
		}
		own, prefix := n.on(name), 16
		if own.Is6() {
			prefix = 64
		}
		address := &netlink.Addr{IPNet: &net.IPNet{IP: own.AsSlice(), Mask: net.CIDRMask(prefix, own.BitLen())}, Flags: unix.IFA_F_NODAD}
		problems = append(problems, netlink.LinkSetUp(link), netlink.AddrAdd(link, address))
		for _, peer := range peers {
			problems = append(problems, netlink.NeighSet(&netlink.Neigh{
				LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT, IP: peer.on(name).AsSlice(), HardwareAddr: peer.attributes(name).HardwareAddr,
			}))
		}
	}
	return errors.Join(problems...)
}

func (n Namespace) on(bridge string) netip.Addr {
	if bridge == Air {
		return n.Air
	}
	return n.Management
}

// Remove deletes the namespaces, and their links with them.
func (n *Net) Remove() error {
	var problems []error
	for _, namespace := range append([]Namespace{n.Hub}, n.Nodes...) {
		problems = append(problems, remove(namespace.Name))
	}
	return errors.Join(problems...)
}

func remove(name string) error {
	path := directory + "/" + name
	if _, err := os.Lstat(path); err != nil {
		return nil // it was never made
	}
	_ = unix.Unmount(path, unix.MNT_DETACH) // a crash can leave the file without its mount
	return os.Remove(path)
}

// Clean deletes the namespaces of runs that have ended, and returns their names.
func Clean() (removed []string, err error) {
	entries, _ := os.ReadDir(directory) // a host without the folder has none
	for _, entry := range entries {
		if match := ours.FindStringSubmatch(entry.Name()); match != nil && !process.Alive(match[1]) {
			if err := remove(entry.Name()); err != nil {
				return removed, fmt.Errorf("%w; removing a namespace needs root", err)
			}
			removed = append(removed, "namespace "+entry.Name())
		}
	}
	return removed, nil
}
