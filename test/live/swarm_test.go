//go:build linux

package live

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/internal/lab/namespaces"
	"github.com/veilhop/veilhop/internal/program"
	"github.com/veilhop/veilhop/test/harness"
	"github.com/veilhop/veilhop/test/networks"
)

// privateDocker starts a daemon in a namespace, and returns its socket. It has its own
// /run and containerd, and the host-wide settings that it would write are read-only.
func privateDocker(t *testing.T, in namespaces.Namespace, name string) string {
	dir, err := os.MkdirTemp("", "swarm") // a socket's path must be short
	harness.Must(t, err)
	t.Cleanup(func() { harness.Must(t, os.RemoveAll(dir)) })
	socket := "unix://" + filepath.Join(dir, "docker.sock")
	script := fmt.Sprintf(`hostname %s && mount -t tmpfs run /run && echo {} >%[2]s/daemon.json &&
		mount --bind -o ro /proc/sys/kernel /proc/sys/kernel &&
		exec dockerd --config-file %[2]s/daemon.json --data-root %[2]s/data --host %s --storage-driver vfs --bridge none`, name, dir, socket)
	harness.Start(t, "nsenter", "--net=/run/netns/"+in.Name, "unshare", "--mount", "--uts", "sh", "-c", script)
	harness.Eventually(t, time.Minute, "dockerd", func() bool { return exec.Command("docker", "--host", socket, "info").Run() == nil })
	return socket
}

func TestSlowASwarmOfTwo(t *testing.T) {
	harness.Need(t, "root", "dockerd (docker.io)", "nsenter (util-linux)", "ip (iproute2)", "tcpdump (tcpdump)")
	built, err := namespaces.Build(networks.Parse(t, "rate: 1\ndeadline: 1s\nlinks: {A: [B]}\nsessions: [{paths: [[A, B]]}]").Network, namespaces.IPv4)
	harness.Must(t, err)
	t.Cleanup(func() { harness.Must(t, built.Remove()) })
	site := filepath.Join(t.TempDir(), "site")
	harness.Do(t, "veilhop", "deploy", harness.File(t, single), "--target=compose", "--out", site)
	var sockets []string
	for i, node := range built.Nodes {
		sockets = append(sockets, privateDocker(t, node, fmt.Sprintf("veilhop-%d-%d", os.Getpid(), i)))
		harness.Do(t, "docker", "--host", sockets[i], "import", filepath.Join(site, "image", "programs.tar"), "veilhop:"+program.Version)
	}
	manager := built.Nodes[0].Air.String()
	harness.Do(t, "docker", "--host", sockets[0], "swarm", "init", "--advertise-addr", manager, "--default-addr-pool", "10.200.0.0/16")
	token := strings.TrimSpace(harness.Do(t, "docker", "--host", sockets[0], "swarm", "join-token", "--quiet", "worker"))
	harness.Do(t, "docker", "--host", sockets[1], "swarm", "join", "--token", token, "--advertise-addr", built.Nodes[1].Air.String(), manager+":2377")
	crossing := harness.Start(t, "ip", "netns", "exec", built.Hub.Name, "tcpdump", "-n", "-i", namespaces.Air, "-c", "1000", "-w", "/dev/null", "udp port 4789 and greater 1450").Await("listening on")
	script := exec.Command("../../scripts/swarm.sh", site, "first", "--duration=3s", "--require-clean")
	script.Env = append(os.Environ(), "DOCKER_HOST="+sockets[0])
	output := harness.StartCommand(t, script).Succeed()
	if places := regexp.MustCompile(`ran on \S+`).FindAllString(output, -1); len(slices.Compact(slices.Sorted(slices.Values(places)))) != 2 {
		t.Errorf("the nodes %q", places)
	}
	crossing.Await("1000 packets captured")
	harness.Near(t, "the loss", harness.Summary(t, filepath.Join(site, "runs", "first")).Flows[0].Loss, 0.2, 0.07)
	for _, socket := range slices.Backward(sockets) {
		harness.Do(t, "docker", "--host", socket, "swarm", "leave", "--force")
	}
}
