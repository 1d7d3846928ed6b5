//go:build linux

// Package docker gives each node a container, on two internal networks. It
// drives the docker command, so the user's contexts and credentials apply.
package docker

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"syscall"

	"github.com/veilhop/veilhop/internal/lab/process"
)

// labelKey marks all that a run creates. Its value is the owner's process.Label.
const labelKey = "veilhop.run"

func docker(input io.Reader, args ...string) (string, error) {
	command := exec.Command("docker", args...)
	var problem bytes.Buffer
	// Ctrl-C must not leave a half-made object that the clean-up cannot see yet.
	command.Stdin, command.Stderr, command.SysProcAttr = input, &problem, &syscall.SysProcAttr{Setpgid: true}
	out, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("docker %s: %w: %s", args[0], err, strings.TrimSpace(problem.String()))
	}
	return strings.TrimSpace(string(out)), nil
}

// Available returns an error that says why Docker cannot be used.
func Available() error {
	if _, err := docker(nil, "version", "--format", "{{.Server.Version}}"); err != nil {
		return fmt.Errorf("%w; install and start Docker, and run as root or as a member of the docker group", err)
	}
	return nil
}

// A Net is an image, two networks and the containers on them.
type Net struct {
	// Air and Management are the subnets. The host has the first address of each.
	Air, Management netip.Prefix
	name, label     string
}

// Build makes the networks, and an image from the given tar archive.
func Build(image io.Reader) (n *Net, err error) {
	if err := Available(); err != nil {
		return nil, err
	}
	n = &Net{name: "veilhop-" + process.Label(), label: labelKey + "=" + process.Label()}
	if _, err = docker(image, "import", "--change", "LABEL "+n.label, "--change", "USER 65532:65532", "-", n.name); err == nil {
		n.Air, err = n.addNetwork("air")
	}
	if err == nil {
		n.Management, err = n.addNetwork("management")
	}
	if err != nil {
		return nil, errors.Join(err, n.Remove())
	}
	return n, nil
}

// addNetwork tries subnets until Docker accepts one that the host is not on.
func (n *Net) addNetwork(name string) (subnet netip.Prefix, err error) {
	own, err := net.InterfaceAddrs()
	if err != nil {
		return subnet, err
	}
	for range 20 {
		subnet = netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18 + byte(rand.N(2)), 2 * byte(rand.N(128)), 0}), 23)
		if slices.ContainsFunc(own, func(addr net.Addr) bool {
			prefix, _ := netip.ParsePrefix(addr.String())
			return prefix.Overlaps(subnet)
		}) {
			err = errors.New("the host already uses the addresses of 198.18.0.0/15")
		} else if _, err = docker(nil, "network", "create", "--internal", "--label", n.label, "--subnet", subnet.String(), n.name+"-"+name); err == nil {
			break
		}
	}
	return subnet, err
}

// Address returns the address of node i in a subnet; -1 is the host.
func Address(subnet netip.Prefix, i int) netip.Addr {
	addr := subnet.Addr()
	for range i + 2 {
		addr = addr.Next()
	}
	return addr
}

// A Container describes one node's.
type Container struct {
	Node int
	Slug string
	// User is uid:gid, and Dir the host's folder that appears as /node.
	User, Dir string
	Command   []string
	Realtime  bool
}

// Create makes a container, and returns the command that runs it in the foreground.
func (n *Net) Create(c Container) ([]string, error) {
	var mount strings.Builder
	if err := csv.NewWriter(&mount).WriteAll([][]string{{"type=bind", "source=" + c.Dir, "target=/node", "readonly"}}); err != nil {
		return nil, err
	}
	name := n.name + "-" + c.Slug
	args := []string{
		"create", "--name", name, "--label", n.label, "--interactive", "--user", c.User, "--read-only", "--cap-drop", "ALL",
		"--security-opt", "no-new-privileges", "--log-driver", "none", "--dns", "127.0.0.1", "--mount", strings.TrimSpace(mount.String()),
		"--network", n.name + "-air", "--ip", Address(n.Air, c.Node).String(),
	}
	if c.Realtime {
		args = append(args, "--ulimit", "rtprio=1")
	}
	_, err := docker(nil, slices.Concat(args, []string{n.name}, c.Command)...)
	if err == nil {
		_, err = docker(nil, "network", "connect", "--ip", Address(n.Management, c.Node).String(), n.name+"-management", name)
	}
	return []string{"docker", "start", "--attach", "--interactive", name}, err
}

// Remove deletes everything that the run made.
func (n *Net) Remove() error {
	_, err := sweep(n.label, func(string) bool { return true })
	return err
}

// Clean deletes what runs that have ended left behind, and returns its names.
func Clean() ([]string, error) {
	return sweep(labelKey, func(owner string) bool { return !process.Alive(owner) })
}

func sweep(filter string, ended func(owner string) bool) (removed []string, err error) {
	for _, kind := range []struct{ list, remove []string }{
		{[]string{"container", "ls", "--all", "--format", "{{.Names}}"}, []string{"container", "rm", "--force"}},
		{[]string{"network", "ls", "--format", "{{.Name}}"}, []string{"network", "rm"}},
		{[]string{"image", "ls", "--format", "{{.Repository}}"}, []string{"image", "rm"}},
	} {
		list, err := docker(nil, append(kind.list, "--filter", "label="+filter)...)
		if err != nil {
			return removed, err
		}
		names := slices.DeleteFunc(strings.Fields(list), func(name string) bool {
			rest, ours := strings.CutPrefix(name, "veilhop-")
			owner, _, _ := strings.Cut(rest, "-")
			return !ours || !ended(owner)
		})
		if len(names) == 0 {
			continue
		}
		if _, err := docker(nil, append(kind.remove, names...)...); err != nil {
			return removed, err
		}
		for _, name := range names {
			removed = append(removed, kind.list[0]+" "+name)
		}
	}
	return removed, nil
}
