//go:build linux

package live

import (
	"archive/tar"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/veilhop/veilhop/test/harness"
)

// guestImage makes an image that has little but room for the host's /usr, and only such
// units as systemd cannot do without.
func guestImage(t *testing.T, name string) {
	var image bytes.Buffer
	w := tar.NewWriter(&image)
	for _, link := range []string{"bin", "sbin", "lib", "lib64"} {
		harness.Must(t, w.WriteHeader(&tar.Header{Typeflag: tar.TypeSymlink, Name: link, Linkname: "usr/" + link}))
	}
	for _, dir := range []string{"tmp", "var/tmp", "var/lib", "etc/veilhop"} {
		harness.Must(t, w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: dir, Mode: 0o1777}))
	}
	files := map[string]string{"etc/passwd": "root:x:0:0::/:/bin/sh\n", "etc/group": "root:x:0:\n", "etc/os-release": "ID=debian\n", "etc/machine-id": strings.Repeat("1", 32) + "\n"}
	for _, target := range []string{"sysinit", "basic", "multi-user", "network-online", "shutdown"} {
		files["etc/systemd/system/"+target+".target"] = "[Unit]\nDefaultDependencies=no\n"
	}
	for name, content := range files {
		harness.Must(t, w.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: int64(len(content))}))
		_, err := w.Write([]byte(content))
		harness.Must(t, err)
	}
	harness.Must(t, w.Close())
	load := exec.Command("docker", "import", "-", name)
	load.Stdin = &image
	harness.StartCommand(t, load).Succeed()
	t.Cleanup(func() { harness.Must(t, exec.Command("docker", "image", "rm", name).Run()) })
}

func TestSlowUnitsUnderSystemd(t *testing.T) {
	harness.Need(t, "root", "docker", "systemctl (systemd)")
	name, site := fmt.Sprint("veilhop-systemd-", os.Getpid()), t.TempDir()
	harness.Do(t, "veilhop", "deploy", harness.File(t, single), "--target=systemd", "--out", site)
	programs, err := exec.LookPath("relayd")
	harness.Must(t, err)
	guestImage(t, name)
	// The guest has no network, none of the host's units, and a read-only /proc/sys.
	harness.Do(t, "docker", "run", "--detach", "--tty", "--name", name, "--network=none", "--cap-add=SYS_ADMIN", "--security-opt=seccomp=unconfined", "--security-opt=apparmor=unconfined",
		"--cgroupns=private", "--env=container=docker", "--tmpfs=/run", "--volume=/usr:/usr:ro", "--tmpfs=/usr/lib/systemd/system", "--tmpfs=/usr/lib/systemd/system-generators",
		"--volume", filepath.Dir(programs)+":/usr/local/bin:ro", "--volume", site+":/site", name,
		"sh", "-c", "umount -R /sys/fs/cgroup; mount --make-rshared /; exec /lib/systemd/systemd --unit=multi-user.target")
	t.Cleanup(func() {
		if log, _ := exec.Command("docker", "logs", name).CombinedOutput(); t.Failed() {
			t.Logf("%s", log)
		}
		harness.Must(t, exec.Command("docker", "rm", "--force", name).Run())
	})
	in := func(script string) *harness.Process {
		return harness.Start(t, "docker", "exec", name, "sh", "-c", script)
	}
	reaches := func(property, want string) {
		t.Helper()
		harness.Eventually(t, 15*time.Second, property+"="+want, func() bool {
			p := in("systemctl show --value --property " + property + " veilhop-b")
			return p.Exit() == 0 && strings.TrimSpace(p.Output()) == want
		})
	}
	reaches("ActiveState", "inactive")
	in("cp -r /site/nodes/* /etc/veilhop/ && cp /site/nodes/*/*.service /etc/systemd/system/ && systemctl daemon-reload && systemctl start veilhop-s veilhop-b veilhop-d").Succeed()
	carries := func(out string) {
		in("veilhop run /site/network.yaml --net hosts --deployment /site --duration 2s --require-clean --out /site/" + out).Succeed()
		harness.Near(t, "the loss", harness.Summary(t, filepath.Join(site, out)).Flows[0].Loss, 0.2, 0.07)
	}
	carries("before")
	in("systemctl kill --signal=ABRT veilhop-b").Succeed()
	reaches("NRestarts", "1")
	carries("after")
	in("systemctl stop veilhop-b").Succeed()
	reaches("Result", "success")

	in("echo nonsense >/etc/veilhop/b/config.yaml && systemctl start veilhop-b").Succeed()
	reaches("ActiveState", "failed")
	reaches("ExecMainStatus", "2")
}
